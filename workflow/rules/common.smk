import os
import sys
from pathlib import Path

# A clone runs its own code, whichever is installed. So does DVC's copy of it for an experiment.
own_source = Path(workflow.basedir).resolve().parent / "src"
if (own_source / "crwalk/__init__.py").exists():
    sys.path.insert(0, str(own_source))
    search_path = filter(None, [str(own_source), os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(search_path))

from crwalk.pipeline import tasks
from crwalk.pipeline.runner import Pipeline
from crwalk.pipeline.progress import StageProgress
from crwalk.settings.params import ParamsFiles

# The progress bars that CRWALK_BRIEF shows in place of the jobs, and the rules behind each.
STAGES = {
    "Data": ("generate", "download", "resample"),
    "Training": ("train",),
    "Evaluation": ("evaluate", "example", "curve"),
    "Report": ("tables", "figures", "page"),
}


def forced():
    dag = workflow.dag_settings
    return ["*"] if dag.forceall else [*dag.forcerun, *(dag.targets if dag.forcetargets else ())]


is_dry_run = workflow.is_main_process and workflow.output_settings.dryrun
is_real_run = workflow.is_main_process and not is_dry_run
pipeline = Pipeline(
    config,
    ParamsFiles.of_workflow(workflow),
    patterns=lambda rule: getattr(rules, rule).output,
    forced=forced,
    record=is_real_run,
    workflow=workflow,
)
plan, launch, every = pipeline.plan, pipeline.launch, pipeline.graph.every
settings, paths, assets = plan.settings, plan.paths, plan.assets


def ignore_times(files):
    """Paths hold cache keys, so file times do not matter. A forced job still reaches its users."""
    return [f.as_posix() if pipeline.graph.is_redone(f) else ancient(f.as_posix()) for f in files]


def needs(rule, files):
    """Declare an input of `rule`: files, which may hold {name}, or a function from {name} to files.

    A finished job does not ask for inputs that are missing.
    """
    pipeline.graph.add(rule, files)
    needed = pipeline.graph.needed
    return lambda wildcards: ignore_times(needed(rule, wildcards.get("name", ""), files))


def all_of(rule):
    """Declare an input of a target: every output that the settings ask of `rule`."""
    return lambda wildcards: ignore_times(every(rule))


def gpus_for(count):
    """The resource `gpu` of a job. With 0, Slurm is asked for none."""
    return 0 if settings.compute.on_cpu else count


def begin():
    jobs = [(job.name, job.wildcards.get("name", "")) for job in workflow.dag.needrun_jobs()]
    pipeline.begin(jobs, logger.warning, workflow.local_exec, workflow.dag_settings.targets)


def shown(pattern, names, category):
    """Mark files of the report for `snakemake --report`."""
    marks = {"category": category, "caption": f"../report/{category.lower()}.rst"}
    return [report(file, **marks) for file in expand(paths.report / pattern, each=names)]


# Released workspaces had these names, which their users' own rules may still have.
crw, places, supply, timeless = pipeline, paths, assets, ignore_times
FIGURES = list(plan.study.figures)

if is_real_run and os.environ.get("CRWALK_BRIEF"):
    pipeline.progress = StageProgress(STAGES)
    logger.addFilter(pipeline.progress)
