rule generate:
    input:
        needs("generate"),
    output:
        temp(crw.scratch / "generated/{name}.archive"),
    log:
        crw.scratch / "logs/generate/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("generate"),
    script:
        "../scripts/job.py"


rule download_videos:
    input:
        needs("download_videos"),
    output:
        temp(crw.scratch / "downloads/{name}.tar.gz"),
    log:
        crw.scratch / "logs/download_videos/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    resources:
        downloads=1,
    params:
        job=job("download_videos"),
    script:
        "../scripts/job.py"


rule download_replacements:
    input:
        needs("download_replacements"),
    output:
        temp(directory(crw.scratch / "replacements/{name}")),
    log:
        crw.scratch / "logs/download_replacements/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    resources:
        downloads=1,
    params:
        job=job("download_replacements"),
    script:
        "../scripts/job.py"


# Ahead of further downloads, since it frees an archive.
rule resample:
    input:
        needs("resample"),
    output:
        crw.outputs("resample"),
    log:
        crw.scratch / "logs/resample/{name}.log",
    priority: 2
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("resample"),
    script:
        "../scripts/job.py"


rule download_benchmark:
    input:
        needs("download_benchmark"),
    output:
        directory(crw.data / "benchmarks/{name}"),
    log:
        crw.scratch / "logs/download_benchmark/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    resources:
        downloads=1,
    params:
        job=job("download_benchmark"),
    script:
        "../scripts/job.py"


rule download_weights:
    input:
        needs("download_weights"),
    output:
        crw.data / "weights/{name}.pth",
    log:
        crw.scratch / "logs/download_weights/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    resources:
        downloads=1,
    params:
        job=job("download_weights"),
    script:
        "../scripts/job.py"
