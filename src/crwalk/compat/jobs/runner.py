"""`Pipeline`, under the names that it was released with."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from crwalk.pipeline.inputs import Files
from crwalk.pipeline.progress import StageProgress
from crwalk.pipeline.runner import Pipeline
from crwalk.runtime.errors import PERMANENT_FAILURE
from crwalk.settings.params import ParamsFiles

STAGES = {
    "Data": ("generate", "download", "resample"),
    "Training": ("train",),
    "Evaluation": ("evaluate", "example", "curve"),
    "Report": ("tables", "figures", "page"),
}


class Runner(Pipeline):
    def __init__(
        self,
        config: Mapping[str, Any],
        patterns: Callable[[str], Files],
        forced: Callable[[], Iterable[object]],
        remember: bool,
    ) -> None:
        # These rules do not say where they lie, but `forced` is defined beside their `workflow`.
        workflow = forced.__globals__["workflow"]
        files = ParamsFiles.of_workflow(workflow)
        is_dry_run = not remember and workflow.is_main_process

        def forced_once_declared() -> Iterable[object]:
            if is_dry_run:
                self.warn_of_disk()
            return forced()

        super().__init__(config, files, patterns, forced_once_declared, remember, workflow)
        vars(self.plan).update(places=self.plan.paths, supply=self.plan.assets)
        if remember and os.environ.get("CRWALK_BRIEF"):
            self.progress = StageProgress(STAGES)
        self.stages = self.progress


def failed_for_good(log_files: Collection[str]) -> bool:
    logs = filter(Path.is_file, map(Path, log_files))
    return any(PERMANENT_FAILURE.encode() in path.read_bytes() for path in logs)
