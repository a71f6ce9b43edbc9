"""What the Snakefile calls: load the plan, prepare the run, start jobs, and clean up."""

import atexit
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, chdir, suppress
from functools import partial
from pathlib import Path
from typing import Any

from crwalk.pipeline import budget, checks, disk, dvc, older_code, source_cache
from crwalk.pipeline.inputs import Files, Inputs, Job
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.progress import StageProgress
from crwalk.pipeline.reruns import DEFAULT_TARGETS, choose_reruns, forget_progress
from crwalk.pipeline.snakemake_run import SnakemakeRun
from crwalk.report.skipped import remove_skip_markers
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, exit_on_error
from crwalk.runtime.privacy import remember_private
from crwalk.runtime.processes import forget_failures, launch
from crwalk.runtime.provenance.code import expect_code
from crwalk.runtime.storage import exclusive
from crwalk.runtime.temporary import remove_abandoned_folders
from crwalk.settings.params import ParamsFiles


class Pipeline:
    """One run of Snakemake. `patterns` gives a rule's outputs.

    `forced` gives the rules and files that the user forces, or "*" for all. `record` is false in a
    dry run and inside a cluster's job, where no file may change.
    """

    def __init__(
        self,
        config: Mapping[str, Any],
        files: ParamsFiles,
        patterns: Callable[[str], Files],
        forced: Callable[[], Iterable[object]],
        record: bool,
        workflow: Any = None,
    ) -> None:
        # Released rules do not pass their `workflow`, but define `forced` beside it.
        self._snakemake = SnakemakeRun(workflow or forced.__globals__["workflow"])
        remember_private(dict(config))
        self._snakemake.scrub_log()
        with exit_on_error():
            self.plan = plan = load_plan(config, files, record, source_cache.read)
            remember_private([dict(config), plan.settings.model_dump(mode="json")])
            if record and plan.paths.scratch.exists():  # a killed run may have left markers
                with suppress(InputError), exclusive(plan.paths.scratch):
                    self._retry_skipped()
            if not source_cache.is_inside_job(plan.settings.preset):
                checks.check_settings(plan)
                dvc.check_links(plan.paths)
            if record:
                older_code.adopt_unrecorded(plan)
                remove_abandoned_folders()
        self.graph = Inputs(plan.names, patterns, plan.lacks_source, self._choose_reruns)
        self.progress: StageProgress | None = None
        self._config, self._forced, self._restarted = dict(config), forced, set[Job]()
        self._lock, self._runs_locally, self._has_begun = ExitStack(), False, False
        if self._snakemake.is_main_process:
            # Snakemake has no hook for a run that finds nothing to do.
            atexit.register(self._finish, Path.cwd())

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
        restarted = [] if self._snakemake.only_touches else self._restarted.intersection(ours)
        with exit_on_error():
            self._lock.enter_context(exclusive(plan.paths.scratch))
            checked = self.graph.pending(*DEFAULT_TARGETS) if "check" in targets else ours
            if any(rule in plan.stamps for rule, _ in checked):
                older_code.check_trainings(plan, checked, [name for _, name in restarted])
            checks.check_machine(plan, checked, runs_locally)
            if "keys" in targets:
                dvc.list_outputs(plan.paths, self.graph)
                dvc.list_settings(plan.paths, plan.settings)
            source_cache.write(plan.settings.preset, plan.sources)
            forget_failures(plan.paths.logs)
            forget_progress(plan.paths, restarted)
            expect_code()
        self._snakemake.allow_retries("train", budget.attempts_needed(plan.settings))
        self._has_begun = True
        if ours and (message := checks.describe_missing(plan)):
            warn(message)
        # A long run should not keep this until its end. A forced one is the answer to it.
        if not restarted and any(rule == "train" for rule, _ in ours):
            self._warn_of_older_code()
        if self.progress:
            self.progress.begin([rule for rule, _ in ours])

    def launch(
        self, task: Callable[..., object], *args: Any, log: Sequence[str], **resources: Any
    ) -> None:
        """Call `task` in a process of its own. `resources` are those of `processes.launch`."""
        preload = "crwalk.pipeline.preload" if self._runs_locally else None
        if self.plan.settings.compute.on_cpu and "gpus" in resources:
            resources |= {"gpus": max(1, resources["gpus"]), "on_cpu": True}
        launch(partial(task, *args), Path(log[0]), bool(self.progress), preload, **resources)

    def _choose_reruns(self) -> None:
        if self._snakemake.is_main_process:
            with exit_on_error():
                self._restarted = choose_reruns(
                    self.plan, self.graph, self._snakemake, self._forced()
                )

    def _retry_skipped(self) -> set[str]:
        plan = self.plan
        assets = (*plan.assets.weights.values(), *plan.assets.benchmarks.values())
        outputs = [path for asset in assets for path in asset.rule_outputs]
        outputs += [each.out for each in (*plan.evaluations.values(), *plan.examples.values())]
        return remove_skip_markers(outputs, plan.stamps.values())

    def _warn_of_older_code(self) -> None:
        if message := older_code.describe_older(self.plan, self._config):
            log.warning("%s", message)

    def _finish(self, workdir: Path) -> None:
        # An error here has been reported already, by a job or by `begin`.
        with chdir(workdir), self._lock, suppress(InputError):
            if self._has_begun:
                source_cache.remove(self.plan.settings.preset)
            for reason in sorted(self._retry_skipped()) if self._has_begun else ():
                log.warning("Not run, and tried again next time: %s.", reason)
            for rule in self._snakemake.changed_rules(besides=self.plan.names):
                log.warning(
                    "The rule %s has changed since it made its outputs. "
                    "To run it again, add `--forcerun %s`.", rule, rule,
                )  # fmt: skip
            self._warn_of_older_code()
