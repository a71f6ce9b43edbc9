from pathlib import Path

from crwalk.jobs import tasks
from crwalk.jobs.runner import Runner, failed_for_good
from crwalk.report.study import FIGURES


def forced():
    dag = workflow.dag_settings
    return ["*"] if dag.forceall else [*dag.forcerun, *(dag.targets if dag.forcetargets else ())]


crw = Runner(
    config,
    patterns=lambda rule: getattr(rules, rule).output,
    forced=forced,
    remember=workflow.is_main_process and not workflow.output_settings.dryrun,
)
plan, launch, every = crw.plan, crw.launch, crw.graph.every
settings, places, supply = plan.settings, plan.places, plan.supply


def timeless(paths):
    """Paths hold keys, so what exists is current, whatever its time. Forcing still gets through."""
    return [str(path) if crw.graph.is_redone(path) else ancient(str(path)) for path in paths]


def needs(rule, files):
    """An input of `rule`: files, which may hold {name}, or a function from {name} to files.

    A job that is finished does not ask for those that are absent.
    """
    crw.graph.add(rule, files)
    return lambda wildcards: timeless(crw.graph.needed(rule, wildcards.get("name", ""), files))


def all_of(rule):
    """An input of a target: all that the settings ask of `rule`."""
    return lambda wildcards: timeless(every(rule))


def begin():
    jobs = [(job.name, job.wildcards.get("name", "")) for job in workflow.dag.needrun_jobs()]
    crw.begin(jobs, logger.warning, workflow.local_exec, workflow.dag_settings.targets)


def spare_retries(record):
    """Snakemake retries after any failure, but logs it first: use up the attempts if in vain."""
    if getattr(record, "event", None) == "job_error":
        for failed in workflow.dag.needrun_jobs(exclude_finished=True):
            if workflow.dag.jobid(failed) == record.jobid and failed_for_good(failed.log):
                failed.attempt += failed.restart_times
    return True


def shown(pattern, names, category):
    """Files of the report, marked for `snakemake --report`."""
    marks = {"category": category, "caption": f"../report/{category.lower()}.rst"}
    return [report(file, **marks) for file in expand(places.report / pattern, each=names)]


if workflow.is_main_process:
    logger.addFilter(spare_retries)
if crw.stages:
    logger.addFilter(crw.stages)
