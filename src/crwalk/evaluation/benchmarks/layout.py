"""Find a benchmark's top folder from any folder near it."""

from collections.abc import Callable
from pathlib import Path

from crwalk.runtime.folders import entries

LEVELS = 2  # how far above or below the given folder the benchmark is looked for


def find_roots(folder: Path, is_root: Callable[[Path], bool]) -> list[Path]:
    """The folder itself, or else those nearest below it, or else the nearest above it."""
    level = [folder]
    for _ in range(LEVELS + 1):
        if roots := list(filter(is_root, level)):
            return roots
        level = [child for path in level for child in entries(path) if child.is_dir()]
    return list(filter(is_root, folder.resolve().parents[:LEVELS]))[:1]
