rule generate:
    """Draw synthetic training videos or a synthetic benchmark, in the official layout."""
    output:
        archive=temp(places.generated / "{name}.archive"),
    log:
        places.logs / "generate/{name}.log",
    run:
        source = supply.generated[wildcards.name]
        launch(tasks.generate, source, settings.synthetic, Path(output.archive), log=log)


rule download_videos:
    """Fetch one archive of training videos, once an earlier one has made room."""
    input:
        generated=needs("download_videos", lambda name: supply.parts[name].videos.generated),
        earlier=needs("download_videos", lambda name: supply.parts[name].earlier),
    output:
        archive=temp(places.downloads / "{name}.tar.gz"),
    log:
        places.logs / "download_videos/{name}.log",
    resources:
        downloads=1,
    run:
        launch(tasks.download, supply.parts[wildcards.name].videos, Path(output.archive), log=log)


rule download_replacements:
    """Fetch the videos that stand in for Kinetics' damaged ones."""
    output:
        videos=temp(directory(places.replacements / "{name}")),
    log:
        places.logs / "download_replacements/{name}.log",
    resources:
        downloads=1,
    run:
        url = supply.replacements[wildcards.name]
        launch(tasks.download_replacements, url, Path(output.videos), places, log=log)


rule resample:
    """Store one part of the training videos at every frame rate that a run uses."""
    input:
        archive=needs("resample", lambda name: supply.parts[name].videos.made),
        replacements=needs("resample", lambda name: supply.parts[name].replacements),
    output:
        shards=[places.videos / f"{{name}}/{rate:g}fps.shard" for rate in supply.rates],
        skipped=places.videos / "{name}/skipped.csv",
    log:
        places.logs / "resample/{name}.log",
    priority: 2  # ahead of further downloads, since it frees an archive
    run:
        part, out = supply.parts[wildcards.name], Path(output.skipped).parent
        launch(tasks.resample, part, out, log=log, tmpdir=resources.tmpdir)


rule download_benchmark:
    """Fetch and unpack a benchmark, such as DAVIS."""
    input:
        generated=needs("download_benchmark", lambda name: supply.benchmarks[name].generated),
    output:
        data=directory(places.benchmarks / "{name}"),
    log:
        places.logs / "download_benchmark/{name}.log",
    resources:
        downloads=1,
    run:
        benchmark = supply.benchmarks[wildcards.name]
        launch(tasks.download_benchmark, benchmark, Path(output.data), places, log=log)


rule download_weights:
    """Fetch a baseline's weights."""
    output:
        weights=places.weights / "{name}.pth",
    log:
        places.logs / "download_weights/{name}.log",
    resources:
        downloads=1,
    run:
        launch(tasks.download, supply.weights[wildcards.name], Path(output.weights), log=log)
