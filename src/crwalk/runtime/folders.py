"""List the files of a folder in natural order, without those that operating systems leave."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from crwalk.runtime.errors import InputError

SYNTHETIC_MARK = "SYNTHETIC"  # a file at the top of generated data
IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}
ARCHIVE_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".zip")


def is_stray(name: str) -> bool:
    """Left by an operating system or an archiver: .DS_Store, ._*, .AppleDouble and the like."""
    return name.startswith(".") or name.lower() in {"thumbs.db", "desktop.ini", "__macosx"}


def is_image(path: PurePath) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVE_SUFFIXES) and path.is_file()


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts 2.jpg before 10.jpg, whatever the letter case."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def entries(folder: Path) -> list[Path]:
    names = (path.name for path in folder.iterdir() if not is_stray(path.name))
    return [folder / name for name in sorted(names, key=natural_key)]


def list_images(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"The folder {folder} is missing.")
    return [path for path in entries(folder) if is_image(path)]


def one_for_each_frame(images: list[Path]) -> list[Path]:
    """Refuses files that differ only in their ending, such as 001.jpg and 001.png."""
    seen: dict[str, Path] = {}
    for path in images:
        if (twin := seen.setdefault(path.stem, path)) != path:
            raise InputError(f"{path.parent} has {twin.name} and {path.name} for one frame.")
    return images


def walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder below `root` with its files, in natural order. Follows links, but not round."""
    seen = set()
    for folder, folders, files in os.walk(root, followlinks=True):
        seen.add(Path(folder).resolve())
        folders[:] = [
            name
            for name in sorted(folders, key=natural_key)
            if not is_stray(name) and Path(folder, name).resolve() not in seen
        ]
        names = sorted((name for name in files if not is_stray(name)), key=natural_key)
        yield Path(folder), [Path(folder, name) for name in names]


def check_outside(out: Path, folder: Path) -> None:
    if folder.is_dir() and out.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"{out} is inside the input folder {folder}. Choose another output folder."
        )
