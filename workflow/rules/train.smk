# Checkpoints stay in scratch/, undeclared: Snakemake deletes a failed job's outputs.
rule train:
    input:
        needs("train"),
    output:
        crw.outputs("train"),
    log:
        crw.scratch / "logs/train/{name}.log",
    priority: 1
    conda:
        "../envs/crwalk.yaml"
    threads: crw.threads
    resources:
        gpu=crw.gpus,
        nodes=1,  # torchrun starts on one, and Slurm would be free to spread the GPUs
    params:
        job=job("train"),
    script:
        "../scripts/job.py"


rule curve:
    input:
        needs("curve"),
    output:
        crw.scores / "curves/{name}.json",
    log:
        crw.scratch / "logs/curve/{name}.log",
    localrule: True
    conda:
        "../envs/crwalk.yaml"
    params:
        job=job("curve"),
    script:
        "../scripts/job.py"
