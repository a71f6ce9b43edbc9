"""What the Snakefile calls: load the plan, prepare the run, start jobs, and clean up."""

import atexit
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.pipeline import checks, disk, dvc, source_cache
from crwalk.pipeline.inputs import Files, Inputs, Job
from crwalk.pipeline.plan import load_plan
from crwalk.report.skipped import remove_skip_markers
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, exit_on_error
from crwalk.runtime.processes import forget_failures, launch
from crwalk.runtime.stage_progress import StageProgress
from crwalk.runtime.storage import exclusive
from crwalk.settings.params import ParamsFiles

DEFAULT_TARGETS = ("train", "page")  # the rules behind `all`


class Pipeline:
    """One run of Snakemake. `patterns` and `forced` are as in `Inputs`.

    `record` is false in a dry run and inside a cluster's job, where no file may change.
    """

    def __init__(
        self,
        config: Mapping[str, Any],
        files: ParamsFiles,
        patterns: Callable[[str], Files],
        forced: Callable[[], Iterable[object]],
        record: bool,
    ) -> None:
        with exit_on_error():
            self.plan = plan = load_plan(config, files, record, source_cache.read)
            if record and plan.paths.scratch.exists():  # a killed run may have left markers
                with suppress(InputError), exclusive(plan.paths.scratch):
                    self._retry_skipped()
            if not source_cache.is_inside_job(plan.settings.preset):
                checks.check_settings(plan)
                dvc.check_links(plan.paths)
        self.graph = Inputs(plan.names, patterns, forced)
        self.progress: StageProgress | None = None
        self._lock, self._runs_locally = ExitStack(), False

    def warn_of_disk(self) -> None:
        """For a dry run, once all rules are declared."""
        if shortage := disk.shortage(self.plan, self.graph.pending(*DEFAULT_TARGETS)):
            log.warning("%s", shortage)

    def begin(
        self,
        jobs: Iterable[Job],
        warn: Callable[[str], object],
        runs_locally: bool,
        targets: Collection[str],
    ) -> None:
        """Run before the first job. The lock replaces Snakemake's, which outlives a killed run."""
        plan, self._runs_locally = self.plan, runs_locally
        ours = [(rule, name) for rule, name in jobs if rule in plan.names]
        with exit_on_error():
            self._lock.enter_context(exclusive(plan.paths.scratch))
            checked = self.graph.pending(*DEFAULT_TARGETS) if "check" in targets else ours
            checks.check_machine(plan, checked, runs_locally)
            if "keys" in targets:
                dvc.list_outputs(plan.paths, self.graph)
            source_cache.write(plan.settings.preset, plan.sources)
            forget_failures(plan.paths.logs)
        atexit.register(self._finish)
        if ours and (message := checks.describe_missing(plan)):
            warn(message)
        if self.progress:
            self.progress.begin([rule for rule, _ in ours])

    def launch(
        self, task: Callable[..., object], *args: Any, log: Sequence[str], **resources: Any
    ) -> None:
        """Call `task` in a process of its own. `resources` may be `threads`, `gpus`, `tmpdir`."""
        preload = "crwalk.pipeline.preload" if self._runs_locally else None
        launch(partial(task, *args), Path(log[0]), bool(self.progress), preload, **resources)

    def _retry_skipped(self) -> set[str]:
        plan = self.plan
        assets = (*plan.assets.weights.values(), *plan.assets.benchmarks.values())
        outputs = [path for asset in assets for path in asset.made]
        outputs += [each.out for each in (*plan.evaluations.values(), *plan.examples.values())]
        return remove_skip_markers(outputs, plan.stamps.values())

    def _finish(self) -> None:
        for reason in sorted(self._retry_skipped()):
            log.warning("Not run, and tried again next time: %s.", reason)
