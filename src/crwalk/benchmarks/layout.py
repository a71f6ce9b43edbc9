"""What each benchmark is, and how its folder is recognised. Imports no torch."""

from dataclasses import dataclass
from pathlib import Path

from crwalk.errors import InputError
from crwalk.media.folders import entries

LEVELS = 2  # how far above or below the given folder the benchmark is looked for


@dataclass(frozen=True)
class Layout:
    title: str
    videos: int  # in the official split
    marks: tuple[str, ...]  # what the top folder holds


LAYOUTS = {
    "davis": Layout("DAVIS", 30, ("Annotations/480p", "ImageSets/2017")),
    "jhmdb": Layout("JHMDB", 268, ("joint_positions", "splits")),
    "vip": Layout("VIP", 50, ("lists/val_videos.txt",)),
}


def find_roots(benchmark: str, folder: Path) -> list[Path]:
    """The folder itself, or else those nearest below it, or else above it, that hold the marks."""

    def is_root(path: Path) -> bool:
        return all((path / mark).exists() for mark in LAYOUTS[benchmark].marks)

    level = [folder]
    for _ in range(LEVELS + 1):
        if roots := list(filter(is_root, level)):
            return roots
        level = [child for path in level for child in entries(path) if child.is_dir()]
    return list(filter(is_root, folder.resolve().parents[:LEVELS]))[:1]


def locate(benchmark: str, folder: Path) -> Path:
    if not folder.is_dir():
        hint = "Unpack it first." if folder.exists() else "It does not exist."
        raise InputError(f"{folder} is not a folder. {hint}")
    roots, layout = find_roots(benchmark, folder), LAYOUTS[benchmark]
    if not roots:
        raise InputError(f"{folder} is not {layout.title}, which has {' and '.join(layout.marks)}.")
    if len(roots) > 1:
        found = ", ".join(map(str, roots))
        raise InputError(f"{folder} holds several copies of {layout.title}: {found}. Name one.")
    return roots[0]


def describe(benchmark: str, videos: int, synthetic: bool) -> str:
    """Stands beside every score, so that none passes for the official one."""
    layout = LAYOUTS[benchmark]
    if synthetic:
        return f"{videos} synthetic videos in the layout of {layout.title}"
    return f"{layout.title}, {videos} of {layout.videos} videos"
