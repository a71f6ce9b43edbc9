# All of crwalk's rules. A workspace includes this file from the installed package.
from snakemake.utils import min_version

min_version("9.27")


include: "common.smk"


report: "../report/workflow.rst"


# A label and the key of all that decides the output, as in main-592070ec15.
wildcard_constraints:
    name=keys.NAME,


include: "data.smk"
include: "train.smk"
include: "evaluate.smk"
include: "report.smk"


onstart:
    pipeline.begin(logger.warning)


rule data:
    """Shards, benchmarks and other people's weights."""
    input:
        shards=all_of("resample"),
        sets=all_of("resample_set"),
        benchmarks=all_of("download_benchmark"),
        weights=all_of("download_weights"),
    log:
        paths.logs / "data.log",
    localrule: True
    run:
        if assets.hub_models:  # which the hub's client keeps in a cache of its own
            launch(tasks.fetch_hub_models, assets.hub_models, log=log)


rule models:
    """Every run, with every seed."""
    input:
        models=all_of("train"),


rule scores:
    """All that the report reads."""
    input:
        scores=all_of("evaluate"),
        curves=all_of("curve"),
        examples=all_of("example"),


# The next three have no job: reading the settings and `onstart` do their work.
rule sources:
    """Record which local data this is."""
    input:
        [],


rule keys:
    """List what each of DVC's stages is to make."""
    input:
        [],


rule check:
    """Check the disk and try a training step, as `all` would before its first job."""
    input:
        [],


# Its second output is never made, so Snakemake has no record of the job and never finds it changed.
rule stored:
    """Let the command line name a result that is finished."""
    input:
        if_current_target,
    output:
        "{file}",
        paths.scratch / "never/{file}",
    log:
        paths.logs / "stored/{file}.log",
    wildcard_constraints:
        file=named_on_command_line(),
    localrule: True
