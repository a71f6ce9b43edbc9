"""Make a forced job start from nothing, where it would otherwise resume."""

import shutil
from collections.abc import Iterable

from crwalk.pipeline.inputs import Job
from crwalk.pipeline.paths import Paths
from crwalk.runtime.locks import ORPHAN_WAIT
from crwalk.runtime.storage import exclusive
from crwalk.runtime.temporary import remove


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
