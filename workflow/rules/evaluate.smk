# `weights` and `data` are empty where no rule makes them, as for a file or a folder under `local`.
rule evaluate:
    """Propagate labels over one benchmark with one encoder, and score them."""
    input:
        unless_current("evaluate"),
        weights=lambda wildcards: plan.evaluations[wildcards.name].weights,
        data=lambda wildcards: plan.evaluations[wildcards.name].data,
    output:
        scores=paths.scores / "{name}.json",
    log:
        paths.logs / "evaluate/{name}.log",
    threads: settings.compute.threads
    resources:
        gpu=gpus_for(1),
    run:
        each = plan.evaluations[wildcards.name]
        launch(
            tasks.evaluate,
            each,
            Path(output.scores),
            paths,
            log=log,
            threads=threads,
            gpus=resources.gpu,
            is_small=each.shares_gpu,
        )


rule example:
    """Draw a picture of a benchmark's frames: propagated labels, differences, or a walk."""
    input:
        unless_current("example"),
        weights=lambda wildcards: plan.examples[wildcards.name].weights,
        data=lambda wildcards: plan.examples[wildcards.name].data,
    output:
        strip=paths.examples / "{name}.jpg",
    log:
        paths.logs / "example/{name}.log",
    threads: settings.compute.threads
    resources:
        gpu=gpus_for(1),
    run:
        each = plan.examples[wildcards.name]
        launch(
            tasks.draw_example,
            each,
            Path(output.strip),
            log=log,
            threads=threads,
            gpus=resources.gpu,
        )
