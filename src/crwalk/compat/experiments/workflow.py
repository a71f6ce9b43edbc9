"""What the first release's rules import. Those rules declare no inputs, outputs or calls.

This is a frozen copy of what they need. A test checks that it plans the same jobs as today's rules.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.compat.jobs.runner import Runner, failed_for_good
from crwalk.data.shards import shard_name
from crwalk.pipeline import tasks
from crwalk.pipeline.reruns import TARGETS
from crwalk.report.study import FIGURE_FORMATS, FIGURES, TABLE_FORMATS
from crwalk.runtime import processes
from crwalk.training.job import LOG, PROVENANCE, file_names

__all__ = ["Experiments", "failed_for_good", "run_job"]


@dataclass(frozen=True)
class Job:
    work: Callable[[], object] = field(repr=False)  # wrapped, or Snakemake would call it


def run_job(job: Job, threads: int, gpus: int, log_file: str) -> None:
    processes.run_job(job.work, Path(log_file), threads, gpus)


class Experiments(Runner):
    def __init__(
        self, config: Mapping[str, Any], forced: Callable[[], Collection[str]], remember: bool
    ) -> None:
        super().__init__(config, self.outputs, forced, remember)
        at, compute = self.plan.paths, self.plan.settings.compute
        self.data, self.scratch, self.scores = at.data, at.scratch, at.scores
        self.threads, self.gpus, self.is_redone = (
            compute.threads,
            compute.gpus,
            self.graph.is_redone,
        )
        self._asked: dict[tuple[str, str], None] = {}  # the jobs in Snakemake's graph
        for rule in self.plan.names:
            self.graph.add(rule, partial(self._inputs, rule))

    def target(self, name: str) -> list[Path]:
        return self.graph.every(*TARGETS[name])

    def inputs(self, rule: str, name: str = "") -> list[Path]:
        self._asked[rule, name] = None
        return self.graph.needed(rule, name, partial(self._inputs, rule))

    def start(
        self, say: Callable[[str], object], trains_here: bool = False, targets: Collection[str] = ()
    ) -> None:
        jobs = [j for j in self._asked if self.graph.is_rerun(j) or not self.graph.is_finished(j)]
        self.begin(jobs, say, trains_here, targets)

    def outputs(self, rule: str) -> list[str]:
        plan, at = self.plan, self.plan.paths
        tables = [f"tables/{n}.{suffix}" for n in plan.study.tables for suffix in TABLE_FORMATS]
        figures = [f"figures/{n}.{suffix}" for n in FIGURES for suffix in FIGURE_FORMATS]
        folder, files = {
            "generate": (at.generated, ["{name}.archive"]),
            "download_videos": (at.downloads, ["{name}.tar.gz"]),
            "download_replacements": (at.replacements, ["{name}"]),
            "resample": (
                at.videos / "{name}",
                [*map(shard_name, plan.assets.rates), "skipped.csv"],
            ),
            "download_benchmark": (at.benchmarks, ["{name}"]),
            "download_weights": (at.weights, ["{name}.pth"]),
            "train": (at.models / "{name}", file_names(plan.settings.snapshots)),
            "curve": (at.curves, ["{name}.json"]),
            "evaluate": (at.scores, ["{name}.json"]),
            "example": (at.examples, ["{name}.jpg"]),
            "tables": (at.report, [*tables, "metrics.json", "training.csv"]),
            "figures": (at.report, figures),
            "page": (at.report, ["index.html"]),
        }[rule]
        stamp = [str(plan.stamps[rule])] if rule in plan.stamps else []
        return [str(folder / file) for file in files] + stamp

    def job(self, rule: str, name: str = "") -> Job:
        return Job(self._job(rule, name)[1])

    def _inputs(self, rule: str, name: str) -> Collection[Path]:
        return self._job(rule, name)[0]

    def _job(self, rule: str, name: str) -> tuple[Collection[Path], Callable[[], object]]:
        plan, assets, at, every = self.plan, self.plan.assets, self.plan.paths, self.graph.every
        settings, out = plan.settings, self.graph.outputs(rule, name)[-1]
        match rule:
            case "generate":
                return (), partial(tasks.generate, assets.generated[name], settings.synthetic, out)
            case "download_videos":
                videos, earlier = assets.parts[name].videos, assets.parts[name].earlier
                return videos.generated + earlier, partial(tasks.download, videos, out)
            case "download_replacements":
                return (), partial(tasks.download_replacements, assets.replacements[name], out, at)
            case "resample":
                part = assets.parts[name]
                inputs = part.videos.rule_outputs + part.replacements
                return inputs, partial(tasks.resample, part, out.parent)
            case "download_benchmark":
                data = assets.benchmarks[name]
                return data.generated, partial(tasks.download_benchmark, data, out, at)
            case "download_weights":
                return (), partial(tasks.download, assets.weights[name], out)
            case "train":
                return plan.runs[name].shard_files, partial(tasks.train, plan.runs[name])
            case "curve":
                files = [at.models / name / file for file in (LOG, PROVENANCE)]
                return files, partial(tasks.shorten_log, files[0], files[1], out)
            case "evaluate":
                each = plan.evaluations[name]
                return each.weights + each.data, partial(tasks.evaluate, each, out, at)
            case "example":
                each = plan.examples[name]
                return each.weights + each.data, partial(tasks.draw_example, each, out)
        read = {"tables": (), "figures": ("example",)}
        results = every("evaluate", "curve", *read[rule]) if rule in read else every(*read)
        return results, partial(tasks.report, rule, plan.study, out)
