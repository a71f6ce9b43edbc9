# Checkpoints stay in scratch/, undeclared: Snakemake deletes a failed job's outputs.
rule train:
    """Train one run with one seed, or resume it."""
    input:
        unless_current("train"),
        shards=lambda wildcards: plan.runs[wildcards.name].shard_files,
        earlier=lambda wildcards: plan.runs[wildcards.name].earlier or [],
    output:
        weights=paths.models / "{name}/model.safetensors",
        history=paths.models / "{name}/log.csv",
        skipped=paths.models / "{name}/skipped.csv",
        provenance=paths.models / "{name}/provenance.json",
        snapshots=[
            paths.models / f"{{name}}/snapshot-{n + 1}.safetensors"
            for n in range(settings.snapshots)
        ],
    log:
        paths.logs / "train/{name}.log",
    priority: 1
    threads: settings.compute.threads
    resources:
        gpu=gpus_for(settings.compute.gpus),
        nodes=1,  # torchrun starts on one, and Slurm would be free to spread the GPUs
    run:
        count = settings.compute.gpus if settings.compute.on_cpu else resources.gpu
        each = plan.runs[wildcards.name]
        launch(
            tasks.train, each, log=log, threads=threads, gpus=count, is_small=each.shares_gpu
        )


rule curve:
    """Keep a short copy of a training's log beside the scores, so that a report needs no model."""
    input:
        unless_current("curve"),
        history=rules.train.output.history,
        provenance=rules.train.output.provenance,
    output:
        curve=paths.curves / "{name}.json",
    log:
        paths.logs / "curve/{name}.log",
    localrule: True
    run:
        launch(
            tasks.shorten_log,
            *map(Path, (input.history, input.provenance, output.curve)),
            log=log,
        )
