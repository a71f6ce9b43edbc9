def forced():
    dag = workflow.dag_settings
    return ["*"] if dag.forceall else [*dag.forcerun, *(dag.targets if dag.forcetargets else ())]


def timeless(paths):
    """Paths hold keys, so what exists is current, whatever its time. Forcing still gets through."""
    return [str(path) if crw.is_redone(path) else ancient(str(path)) for path in paths]


def target(name):
    return lambda wildcards: timeless(crw.target(name))


def needs(rule):
    return lambda wildcards: timeless(crw.inputs(rule, wildcards.get("name", "")))


def job(rule):
    return lambda wildcards: crw.job(rule, wildcards.get("name", ""))


def spare_retries(record):
    """Snakemake retries after any failure, but logs it first: use up the attempts if in vain."""
    if getattr(record, "event", None) == "job_error":
        for failed in workflow.dag.needrun_jobs(exclude_finished=True):
            if workflow.dag.jobid(failed) == record.jobid and failed_for_good(failed.log):
                failed.attempt += failed.restart_times
    return True


def reported(rule, suffix, category):
    """The rule's outputs, with those that end in `suffix` marked for `snakemake --report`."""
    marks = {"category": category, "caption": f"../report/{rule}.rst"}
    return [report(p, **marks) if p.endswith(suffix) else p for p in crw.outputs(rule)]
