"""Choose the finished jobs that run again, and let the forced ones start from nothing."""

import shutil
from collections.abc import Iterable

from crwalk.pipeline import dvc
from crwalk.pipeline.inputs import Inputs, Job
from crwalk.pipeline.outdated import outdated_jobs
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.snakemake_run import SnakemakeRun
from crwalk.runtime.console import log
from crwalk.runtime.locks import ORPHAN_WAIT
from crwalk.runtime.storage import exclusive
from crwalk.runtime.temporary import remove

DEFAULT_TARGETS = ("train", "page")  # the rules behind `all`
TARGETS = dvc.STAGES | {"all": DEFAULT_TARGETS, "scores": ("evaluate", "curve", "example")}


def choose_reruns(
    plan: Plan, graph: Inputs, snakemake: SnakemakeRun, forced_words: Iterable[object]
) -> set[Job]:
    """Mark the forced and the outdated jobs. Returns those that must not resume earlier work."""
    words = [snakemake.normalise(word) for word in forced_words]
    forced = graph.jobs(*plan.names) if "*" in words else graph.jobs(*words)
    graph.redo(forced)
    restarted = set(filter(graph.is_rerun, graph.jobs("train", "evaluate")))
    if kept := list(filter(graph.is_kept, forced)):
        snakemake.spare(graph.files(kept))
        labels = dict.fromkeys(name.rpartition("-")[0] or rule for rule, name in kept)
        log.warning(
            "These are kept as they are, because their data or weights are not on this machine: "
            "%s.", ", ".join(labels),
        )  # fmt: skip

    outdated = list(outdated_jobs(plan))
    if graph.is_finished(("page", "")):  # which would hide a deleted table or figure
        outdated += [job for job in graph.jobs(*plan.stamps) if not graph.is_finished(job)]
    graph.redo(outdated)
    snakemake.force(graph.files(filter(graph.is_rerun, (*forced, *outdated))), plan.names)
    graph.redo(_retrained(plan, graph, snakemake.targets))
    return restarted


def _retrained(plan: Plan, graph: Inputs, targets: Iterable[str]) -> list[Job]:
    """The missing models that this run will train, although results of theirs are stored."""
    scored = (each.model.trained for each in plan.evaluations.values() if each.out.exists())
    curves = {model.curve for model in scored if model}
    curves.update(curve for curve in graph.every("curve") if curve.exists())
    trainings = (("train", curve.stem) for curve in curves)
    missing = {job for job in trainings if not graph.is_finished(job) and graph.is_possible(job)}
    if not missing:
        return []
    wanted = graph.jobs(*(rule for word in targets for rule in TARGETS.get(word, [word])))
    return [job for job in graph.pending_for(graph.files(wanted)) if job in missing]


def forget_progress(paths: Paths, jobs: Iterable[Job]) -> None:
    """A training's checkpoints and weights are set aside, in case the new one is no better."""
    for rule, name in jobs:
        if rule == "evaluate":
            remove(paths.predictions / name)
        elif any((workdir := paths.training / name).glob("checkpoint-*.pt")):
            with exclusive(workdir, wait=ORPHAN_WAIT):
                pass  # no earlier job is still writing there
            remove(paths.replaced / name)
            paths.replaced.mkdir(exist_ok=True)
            shutil.move(workdir, paths.replaced / name)
