"""Choose the finished jobs that run again, and let the forced ones start from nothing."""

from collections.abc import Iterable
from typing import NamedTuple

from crwalk.pipeline.graph import Graph, Job
from crwalk.pipeline.outdated import outdated_jobs, outdated_report
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.stages.train import set_aside
from crwalk.report.caveats import Caveats
from crwalk.runtime.console import log
from crwalk.runtime.temporary import remove

# The rules behind each target.
TARGETS = {
    "all": ("train", "page"),
    "data": ("resample", "resample_set", "download_benchmark", "download_weights"),
    "models": ("train",),
    "scores": ("evaluate", "curve", "example"),
}


class Reruns(NamedTuple):
    """Each with all that follows from it."""

    forced: set[Job]  # by the user
    again: set[Job]  # those, and the outdated ones


def choose_reruns(
    plan: Plan, graph: Graph, forced_words: Iterable[str], targets: Iterable[str]
) -> Reruns:
    forced = graph.jobs(*forced_words)
    if kept := list(filter(graph.is_kept, forced)):
        labels = dict.fromkeys(name.rpartition("-")[0] or rule for rule, name in kept)
        log.warning(
            "These are kept as they are, because their data or weights are not on this machine: "
            "%s.", ", ".join(labels),
        )  # fmt: skip
    caveats = Caveats(plan.study)
    outdated = [*outdated_jobs(plan, caveats), *outdated_report(plan, graph, caveats)]
    again = graph.with_later([*forced, *outdated])
    wanted = graph.jobs(*(rule for word in targets for rule in TARGETS.get(word, [word])))
    # A missing model may come out with other bytes than those that were scored.
    trainings = [job for job in graph.pending(wanted, again) if job.rule == "train"]
    return Reruns(graph.with_later(forced), again | graph.with_later(trainings))


def forget_progress(paths: Paths, jobs: Iterable[Job]) -> None:
    for rule, name in jobs:
        workdir = paths.training / name
        if rule == "evaluate":
            remove(paths.predictions / name)
        elif rule == "train" and any(workdir.glob("checkpoint-*.pt")):
            set_aside(workdir, paths.replaced / name)
