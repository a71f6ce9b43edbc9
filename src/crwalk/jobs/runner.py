"""One run of Snakemake: its plan, what comes before its first job, and what after its last."""

import atexit
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.experiments.plan import load_plan
from crwalk.forecast.left import Job, jobs_left
from crwalk.forecast.preflight import check_machine, check_settings, describe_missing, disk_shortage
from crwalk.jobs.graph import Graph
from crwalk.jobs.handover import hand_down, handed_down, is_job
from crwalk.jobs.launch import launch
from crwalk.jobs.optional import forget_excuses
from crwalk.jobs.stages import Stages
from crwalk.runtime.console import log
from crwalk.runtime.errors import FOR_GOOD, InputError, reported
from crwalk.runtime.storage import exclusive, write_text

DVC_STAGES = {"data": ("resample", "download_benchmark", "download_weights"), "models": ("train",)}
BRIEF = "CRWALK_BRIEF"  # if set, a run shows its stages, and jobs write to their logs alone
UNRECORDED = "# Until `dvc repro` records these results.\n*\n"  # as the Makefile writes it


class Runner:
    def __init__(
        self,
        config: Mapping[str, Any],
        patterns: Callable[[str], Collection[Path | str]],
        forced: Callable[[], Iterable[object]],
        remember: bool,
    ) -> None:
        """`remember` is false in a dry run and in a job, which change no records.

        `patterns` and `forced` are the `Graph`'s.
        """
        with reported():
            self.plan = plan = load_plan(config, remember, handed_down)
            if remember and plan.places.scratch.exists():  # for what a killed run left
                with suppress(InputError), exclusive(plan.places.scratch):
                    forget_excuses(plan)
            if not is_job(plan.settings.preset):
                check_settings(plan, left := jobs_left(plan))
                if not remember and (shortage := disk_shortage(plan, left)):
                    log.warning("%s", shortage)
        self.graph = Graph(plan.names, patterns, forced)
        self.stages = Stages() if remember and os.environ.get(BRIEF) else None
        self._lock, self._is_here = ExitStack(), False

    def begin(
        self,
        jobs: Iterable[Job],
        say: Callable[[str], object],
        is_here: bool,
        targets: Collection[str],
    ) -> None:
        """Before the first of `jobs`, which run on this machine if `is_here`.

        The lock replaces Snakemake's, which a killed run leaves behind.
        """
        plan, self._is_here = self.plan, is_here
        ours = [(rule, name) for rule, name in jobs if rule in plan.names]
        with reported():
            self._lock.enter_context(exclusive(plan.places.scratch))
            check_machine(plan, jobs_left(plan) if "check" in targets else ours, is_here)
            if "keys" in targets:
                self._prepare_for_dvc()
            hand_down(plan.settings.preset, plan.sources)
        atexit.register(self._finish)
        if ours and (message := describe_missing(plan)):
            say(message)
        if self.stages:
            self.stages.begin([rule for rule, _ in ours])

    def launch(self, task: Callable[..., object], *arguments: Any, log: Any, **means: Any) -> None:
        """Call `task` in a process of its own. `means` may be `threads`, `gpus` and `tmpdir`."""
        work, is_quiet = partial(task, *arguments), bool(self.stages)
        launch(work, Path(log[0]), is_quiet, is_one_of_many=self._is_here, **means)

    def _prepare_for_dvc(self) -> None:
        """List the files of DVC's two large stages, which then depend on nothing else."""
        places = self.plan.places
        for stage, rules in DVC_STAGES.items():
            getattr(places, stage).mkdir(parents=True, exist_ok=True)  # even if it stays empty
            files = "".join(f"{path}\n" for path in self.graph.every(*rules))
            write_text(places.keys / f"{stage}.txt", files)
        if (ignore := places.results / ".gitignore").exists() and ignore.read_text() == UNRECORDED:
            ignore.unlink()

    def _finish(self) -> None:
        for why in sorted(forget_excuses(self.plan)):
            log.warning("Not run, and tried again next time: %s.", why)


def failed_for_good(log_files: Collection[str]) -> bool:
    logs = filter(Path.is_file, map(Path, log_files))
    return any(FOR_GOOD.encode() in path.read_bytes() for path in logs)
