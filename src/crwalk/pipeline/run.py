"""What the rules call: load the plan, prepare the run, start jobs, and clean up."""

import atexit
import gc
import os
import secrets
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, chdir, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from crwalk.pipeline import checks, disk, dvc, older, source_cache, store
from crwalk.pipeline.graph import Graph, Job
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.progress import StageProgress
from crwalk.pipeline.request import Request, scrub_snakemakes_log
from crwalk.pipeline.reruns import TARGETS, Reruns, choose_reruns, forget_progress
from crwalk.pipeline.workspace.migration import check_migrated
from crwalk.report.skipped import remove_skip_markers
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, exit_on_error
from crwalk.runtime.privacy import remember_private
from crwalk.runtime.processes import can_fork, forget_failures, launch
from crwalk.runtime.provenance.code import expect_code
from crwalk.runtime.storage import exclusive, write_text
from crwalk.runtime.temporary import remove, remove_abandoned_folders
from crwalk.settings.preset import Compute

TEMPORARY = ("generate", "download_videos", "download_replacements")  # rules with temp() outputs
# What the jobs of each rule import once they run. The first optimiser imports torch._dynamo.
EVALUATION = ("crwalk.evaluation.loop", "crwalk.encoders.fused_inference")
TORCH_IMPORTS = {
    "train": ("crwalk.training.loop", "torch._dynamo"),
    "evaluate": EVALUATION,
    "example": EVALUATION,
}
IMPORTS = {rule: (f"crwalk.report.{rule}",) for rule in ("tables", "page")}


class Pipeline:
    """One run of Snakemake. Only a real run's main process writes records."""

    def __init__(self, config: Mapping[str, Any], workflow: Any, rules: Any) -> None:
        self._config, self._request = dict(config), Request(workflow)
        self._lock, self._has_begun = ExitStack(), False
        self._preload = list[str]()  # the modules to import once for all jobs
        self._left_over = list[Job]()  # temporary outputs that an earlier run has made
        is_real = self._request.is_main_process and not self._request.is_dry_run
        atexit.register(gc.freeze)  # collecting at exit takes long, and frees nothing
        remember_private(self._config)
        scrub_snakemakes_log()
        with exit_on_error():
            self.plan = plan = load_plan(config, self._request.files, is_real)
            remember_private([self._config, plan.settings.model_dump(mode="json")])
            if self._request.is_main_process:
                check_migrated(plan)
                checks.check_settings(plan)
                dvc.check_links(plan.paths)
                dvc.check_experiment(plan.settings, self._request.files)
            if is_real:
                self._tidy()
            self.trigger = self._write_trigger(is_real)
        self.graph = Graph(plan, rules)
        self.progress = StageProgress() if is_real and os.environ.get("CRWALK_BRIEF") else None
        if is_real:
            # Snakemake has no hook for a run that finds nothing to do.
            atexit.register(self._finish, Path.cwd())

    def is_current(self, job: Job) -> bool:
        """Whether Snakemake should take the job's outputs as given, and leave the job out."""
        if self._request.only_describes or not self._request.is_main_process:
            return False
        if job in self._reruns.again:
            return False
        return self.graph.is_finished(job) or self.graph.is_kept(job)

    def runs_again(self, job: Job) -> bool:
        """Whether it must run although its outputs may exist."""
        return self._request.is_main_process and job in self._reruns.again

    def is_current_target(self, file: str) -> bool:
        """Whether the command line asks for this file, whose job has been left out."""
        if not self._request.is_main_process or file not in self._targets:
            return False
        return any(job.name and self.is_current(job) for job in self.graph.jobs(file))

    def begin(self, warn: Callable[[str], object]) -> None:
        """Run before the first job. The lock replaces Snakemake's, which outlives a killed run."""
        plan, request = self.plan, self._request
        asked, own_rules = request.jobs, plan.names
        jobs = [job for job in asked if job.rule in own_rules]
        with exit_on_error():
            self._lock.enter_context(exclusive(plan.paths.scratch))
            if any(job.rule == "stored" for job in asked):
                raise InputError(
                    "A file that you named is finished, and cannot be made again here."
                )
            checked = self._pending(self._reruns) if "check" in self._targets else jobs
            self._ask_before_repeating(checked, self._reruns)
            checks.check_machine(plan, checked, request.runs_locally)
            if "keys" in self._targets:
                dvc.write_keys(plan, self.graph)
            source_cache.write(plan.settings.preset, plan.sources)
            forget_failures(plan.paths.logs)
            if not request.only_touches:
                forget_progress(plan.paths, self._reruns.forced.intersection(jobs))
            expect_code()
        self._has_begun = True
        if request.runs_locally and len(jobs) > 1:
            self._preload = _modules_for(plan.settings.compute, jobs)
        self._left_over = list(filter(self.graph.is_finished, self.graph.jobs(*TEMPORARY)))
        if jobs and (message := checks.describe_missing(plan)):
            warn(message)
        if jobs and (message := older.describe_left_out(plan)):
            warn(message)
        if self.progress:
            self.progress.begin([job.rule for job in jobs])

    def launch(
        self, task: Callable[..., object], *args: Any, log: Sequence[str], **resources: Any
    ) -> None:
        """Call `task` in a process of its own. `resources` are those of `processes.launch`."""
        if self.plan.settings.compute.on_cpu and "gpus" in resources:
            resources |= {"gpus": max(1, resources["gpus"]), "on_cpu": True}
        launch(partial(task, *args), Path(log[0]), bool(self.progress), self._preload, **resources)

    @cached_property
    def _targets(self) -> set[str]:
        return set(self._request.targets)

    @cached_property
    def _reruns(self) -> Reruns:
        try:
            with exit_on_error():
                reruns = choose_reruns(self.plan, self.graph, self._request.forced, self._targets)
        except Exception:  # which Snakemake would pass over, and take every output as given
            log.exception("error: crwalk cannot tell which results are current.")
            sys.exit(1)
        if self._request.is_dry_run:
            self._warn_of_refusals(reruns)
        return reruns

    def _pending(self, reruns: Reruns) -> list[Job]:
        """All that is left to do, whatever the targets are."""
        return self.graph.pending(self.graph.jobs(*TARGETS["all"]), reruns.again)

    def _ask_before_repeating(self, jobs: Sequence[Job], reruns: Reruns) -> None:
        unasked = [job for job in jobs if job not in reruns.forced]
        older.ask_before_repeating(self.plan, unasked, self._config)

    def _warn_of_refusals(self, reruns: Reruns) -> None:
        """Say in a dry run what a real one would stop for."""
        pending = self._pending(reruns)
        if shortage := disk.shortage(self.plan, pending):
            log.warning("%s", shortage)
        try:
            self._ask_before_repeating(pending, reruns)
        except InputError as refusal:
            log.warning("%s", refusal)

    def _write_trigger(self, is_real: bool) -> list[Path]:
        """A file that is newer than every output, so that a job which reads it runs again."""
        paths = self.plan.paths
        has_outputs = paths.results.exists() or paths.data.exists()
        if not (is_real or (self._request.is_dry_run and has_outputs)):
            return []
        write_text(paths.now, secrets.token_hex())  # Snakemake compares checksums too
        return [paths.now]

    def _tidy(self) -> None:
        """Remove what a killed run has left, unless another run is under way."""
        remove_abandoned_folders()
        with suppress(InputError), exclusive(self.plan.paths.scratch):
            self._remove_skip_markers()
            older.remember_used(self.plan)

    def _remove_skip_markers(self) -> set[str]:
        plan = self.plan
        assets = (*plan.assets.weights.values(), *plan.assets.benchmarks.values())
        outputs = [path for asset in assets for path in asset.rule_outputs]
        outputs += [each.out for each in (*plan.evaluations.values(), *plan.examples.values())]
        reasons = remove_skip_markers(outputs)
        for path in reasons:
            store.forget(plan.paths, path)
        return set(reasons.values())

    def _remove_left_over(self) -> None:
        """Snakemake removes only the temporary outputs of the jobs in its graph."""
        if not self._left_over:
            return
        data = self.graph.pending(self.graph.jobs(*TARGETS["data"]), set())
        needed = {path for job in data for path in self.graph.inputs(job)}
        for job in self._left_over:
            for path in set(self.graph.outputs(job)) - needed:
                remove(path)

    def _finish(self, workdir: Path) -> None:
        # An error here has been reported already, by a job or by `begin`.
        with chdir(workdir), self._lock, suppress(InputError):
            if self._has_begun:
                source_cache.remove(self.plan.settings.preset)
                for reason in sorted(self._remove_skip_markers()):
                    log.warning("Not run, and tried again next time: %s.", reason)
                self._remove_left_over()
            dvc.save_stage(self.plan.paths)


def _modules_for(compute: Compute, jobs: Sequence[Job]) -> list[str]:
    imports = IMPORTS | (TORCH_IMPORTS if can_fork(compute.threads, compute.gpus) else {})
    needed = (module for job in jobs for module in imports.get(job.rule, ()))
    return ["crwalk.pipeline.preload", "crwalk.pipeline.tasks", *dict.fromkeys(needed)]
