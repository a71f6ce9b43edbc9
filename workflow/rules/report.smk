rule tables:
    input:
        needs("tables"),
    output:
        reported("tables", ".csv", "Tables"),
    log:
        crw.scratch / "logs/tables.log",
    localrule: True
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("tables"),
    script:
        "../scripts/job.py"


rule figures:
    input:
        needs("figures"),
    output:
        reported("figures", ".png", "Figures"),
    log:
        crw.scratch / "logs/figures.log",
    localrule: True
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("figures"),
    script:
        "../scripts/job.py"


rule page:
    input:
        needs("page"),
    output:
        reported("page", ".html", "Report"),
    log:
        crw.scratch / "logs/page.log",
    localrule: True
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("page"),
    script:
        "../scripts/job.py"
