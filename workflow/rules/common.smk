import os
import re
import sys
from pathlib import Path

# A clone runs its own code, whichever is installed. So does DVC's copy of it for an experiment.
own_source = Path(workflow.basedir).resolve().parent / "src"
if (own_source / "crwalk/__init__.py").exists():
    sys.path.insert(0, str(own_source))
    search_path = filter(None, [str(own_source), os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(search_path))
    for module in [name for name in sys.modules if name.partition(".")[0] == "crwalk"]:
        del sys.modules[module]

from crwalk.runtime.console import without_garbage_collection

with without_garbage_collection():
    from crwalk.pipeline import keys, tasks
    from crwalk.pipeline.graph import Job
    from crwalk.pipeline.run import Pipeline

    pipeline = Pipeline(config, workflow, rules)
plan, launch = pipeline.plan, pipeline.launch
settings, paths, assets = plan.settings, plan.paths, plan.assets
if pipeline.progress:
    logger.addFilter(pipeline.progress)

# No rule makes this file, so Snakemake drops a job that asks for it, and takes its outputs as given.
ABSENT = (paths.scratch / "absent").as_posix()


def all_of(rule):
    """Every output that the settings ask of `rule`."""
    return [path.as_posix() for path in pipeline.graph.every(rule)]


def unless_current(rule):
    """The first input of a rule whose outputs hold their key.

    It keeps a finished job out of the graph. So Snakemake's own triggers, which would delete a model
    after an edit to this file or a `dvc pull`, act only on the user's rules.
    """

    def files(wildcards):
        job = Job(rule, wildcards.name)
        if pipeline.is_current(job):
            return [ABSENT]
        return pipeline.trigger if pipeline.runs_again(job) else []

    return files


def stamped(reader, rule=None):
    """An input of a part of the report, whose stamp decides, and not the times of the files.

    It is every output of `rule`, or else a file that is newer than all others.
    """
    job = Job(reader, "")

    def files(wildcards):
        found = all_of(rule) if rule else [path.as_posix() for path in pipeline.trigger]
        is_asked_by_graph = isinstance(wildcards, Job)
        return found if is_asked_by_graph or pipeline.runs_again(job) else ancient(found)

    return files


def named_on_command_line():
    """A pattern for the files with a key among the arguments, whose targets are not known yet."""
    files = (Path(os.path.relpath(word)) for word in sys.argv if re.search(keys.NAME, word))
    return "|".join(re.escape(file.as_posix()) for file in files) or "(?!)"


def if_current_target(wildcards):
    return [] if pipeline.is_current_target(wildcards.file) else [ABSENT]


def build_report(rule, log):
    inputs, outputs = pipeline.graph.inputs(Job(rule, "")), pipeline.graph.outputs(Job(rule, ""))
    launch(tasks.report, rule, plan.study, plan.report_keys[rule], inputs, outputs, log=log)


def gpus_for(count):
    """The resource `gpu` of a job. With 0, Slurm is asked for none."""
    return 0 if settings.compute.on_cpu else count


def shown(pattern, names, category):
    """Mark files of the report for `snakemake --report`."""
    marks = {"category": category, "caption": f"../report/{category.lower()}.rst"}
    return [report(file, **marks) for file in expand(paths.report / pattern, each=names)]
