def needs(rule):
    """Paths hold keys, so an output that exists is current and times count for nothing."""
    return lambda wildcards: ancient(crw.inputs(rule, wildcards.get("name", "")))


def job(rule):
    return lambda wildcards: crw.job(rule, wildcards.get("name", ""))


def reported(rule, suffix, category):
    """The rule's outputs, with those that end in `suffix` marked for `snakemake --report`."""
    marks = {"category": category, "caption": f"../report/{rule}.rst"}
    return [report(p, **marks) if p.endswith(suffix) else p for p in crw.outputs(rule)]
