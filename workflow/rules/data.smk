rule generate:
    """Draw synthetic training videos or a synthetic benchmark, in the official layout."""
    input:
        unless_current("generate"),
    output:
        archive=temp(paths.generated / "{name}.archive"),
    log:
        paths.logs / "generate/{name}.log",
    run:
        source = assets.generated[wildcards.name]
        launch(tasks.generate, source, settings.synthetic, Path(output.archive), log=log)


rule download_videos:
    """Fetch one archive of training videos, once an earlier one has made room."""
    input:
        unless_current("download_videos"),
        generated=lambda wildcards: assets.parts[wildcards.name].videos.generated,
        earlier=lambda wildcards: assets.parts[wildcards.name].earlier,
    output:
        archive=temp(paths.downloads / "{name}.tar.gz"),
    log:
        paths.logs / "download_videos/{name}.log",
    resources:
        downloads=1,
    run:
        launch(tasks.download, assets.parts[wildcards.name].videos, Path(output.archive), log=log)


rule download_replacements:
    """Fetch the videos that stand in for Kinetics' damaged ones."""
    input:
        unless_current("download_replacements"),
    output:
        videos=temp(directory(paths.replacements / "{name}")),
    log:
        paths.logs / "download_replacements/{name}.log",
    resources:
        downloads=1,
    run:
        url = assets.replacements[wildcards.name]
        launch(tasks.download_replacements, url, Path(output.videos), paths, log=log)


rule resample:
    """Store one part of the training videos at every frame rate that a run uses."""
    input:
        unless_current("resample"),
        archive=lambda wildcards: assets.parts[wildcards.name].videos.rule_outputs,
        replacements=lambda wildcards: assets.parts[wildcards.name].replacements,
    output:
        shards=[paths.videos / f"{{name}}/{rate:g}fps.shard" for rate in assets.rates],
        skipped=paths.videos / "{name}/skipped.csv",
    log:
        paths.logs / "resample/{name}.log",
    priority: 2  # ahead of further downloads, since it frees an archive
    run:
        launch(tasks.resample, assets.parts[wildcards.name], log=log, tmpdir=resources.tmpdir)


rule resample_set:
    """Store one part of a further training set, of videos or images, at one frame rate."""
    input:
        unless_current("resample_set"),
    output:
        shard=paths.datasets / "{name}/clips.shard",
        skipped=paths.datasets / "{name}/skipped.csv",
    log:
        paths.logs / "resample_set/{name}.log",
    run:
        part = assets.set_parts[wildcards.name]
        launch(tasks.resample, part, log=log, tmpdir=resources.tmpdir)


rule download_benchmark:
    """Fetch and unpack a benchmark, such as DAVIS."""
    input:
        unless_current("download_benchmark"),
        generated=lambda wildcards: assets.benchmarks[wildcards.name].generated,
    output:
        data=directory(paths.benchmarks / "{name}"),
    log:
        paths.logs / "download_benchmark/{name}.log",
    resources:
        downloads=1,
    run:
        benchmark = assets.benchmarks[wildcards.name]
        launch(tasks.download_benchmark, benchmark, Path(output.data), paths, log=log)


rule download_weights:
    """Fetch a baseline's weights."""
    input:
        unless_current("download_weights"),
    output:
        weights=paths.weights / "{name}.pth",
    log:
        paths.logs / "download_weights/{name}.log",
    resources:
        downloads=1,
    run:
        launch(tasks.download, assets.weights[wildcards.name], Path(output.weights), log=log)
