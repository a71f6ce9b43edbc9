rule evaluate:
    input:
        needs("evaluate"),
    output:
        crw.scores / "{name}.json",
    log:
        crw.scratch / "logs/evaluate/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    threads: crw.threads
    resources:
        gpu=1,
    params:
        job=job("evaluate"),
    script:
        "../scripts/job.py"


rule example:
    input:
        needs("example"),
    output:
        crw.scores / "examples/{name}.jpg",
    log:
        crw.scratch / "logs/example/{name}.log",
    conda:
        "../envs/crwalk.yaml"
    threads: crw.threads
    resources:
        gpu=1,
    params:
        job=job("example"),
    script:
        "../scripts/job.py"
