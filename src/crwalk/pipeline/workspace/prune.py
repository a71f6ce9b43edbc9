"""Find outputs that the current settings no longer ask for."""

import re
from pathlib import Path

from crwalk.pipeline.plan import Plan

KEYED = re.compile(r"(.+-[0-9a-f]{10})(\.\w+|\.tar\.gz)?")


def superseded(plan: Plan) -> list[Path]:
    """Only keyed names in the workflow's own folders: what a user put there is never listed."""
    current = {name for names in plan.names.values() for name in names}
    # Weights or a benchmark may be given by a path into these folders.
    given = [source.path.resolve() for source in plan.sources.values() if source and source.path]
    paths = plan.paths
    folders = [
        *(paths.videos, paths.benchmarks, paths.weights, paths.generated, paths.replacements),
        *(paths.training, paths.predictions, paths.replaced, paths.models),
        *(paths.scores, paths.curves, paths.examples),
    ]
    return [
        path
        for folder in folders
        for path in sorted(folder.glob("*"))
        if (keyed := KEYED.fullmatch(path.name))
        if keyed[1] not in current or folder == paths.replaced
        if not any(used.is_relative_to(path.resolve()) for used in given)
    ]
