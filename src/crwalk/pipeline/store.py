"""Keep links to the data and the models in store/, which is the only folder that DVC owns.

DVC deletes from its outputs whatever its lock file does not list. In store/ that costs only a link.
"""

import filecmp
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from crwalk.pipeline.paths import STORE, Paths
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.records import BENCHMARK_RECORD
from crwalk.runtime.storage import atomic, exclusive
from crwalk.runtime.temporary import remove
from crwalk.training.job import PROVENANCE


def save(folder: Path, stored: Path) -> None:
    """Make `stored` a copy of `folder` that takes no space."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(stored) as temporary:
        partial = shutil.ignore_patterns("*.partial", "__pycache__")
        shutil.copytree(
            folder, temporary, ignore=partial, copy_function=_link, ignore_dangling_symlinks=True
        )


def restore() -> None:
    """Bring back what `dvc pull` or `dvc checkout` has put into store/. Nothing is replaced."""
    for paths in (Paths(folder.name) for folder in STORE.glob("*/")):
        missing = [each for pair in paths.stored.values() for each in _missing(*pair)]
        if not missing:
            continue
        # A run that is under way may have removed an output in order to make it again.
        with suppress(InputError), exclusive(paths.scratch):
            for path, stored in missing:
                with atomic(path) as temporary:
                    if stored.is_dir():
                        shutil.copytree(stored, temporary, copy_function=_link_back)
                    else:
                        _link_back(stored, temporary)


def forget(paths: Paths, path: Path) -> None:
    """Remove the link to an output that is deleted, which would otherwise come back."""
    for folder, stored in paths.stored.values():
        if folder in path.parents:
            remove(stored / path.relative_to(folder))


def is_saved(folder: Path, stored: Path) -> bool:
    """Whether `stored` holds all that `folder` does."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.endswith((".partial", "__pycache__"))]
        for file in (Path(parent, name) for name in names if not name.endswith(".partial")):
            if file.exists() and not _is_copy(stored / file.relative_to(folder), file):
                return False
    return True


def _is_copy(copy: Path, file: Path) -> bool:
    if not copy.exists() or copy.stat().st_size != file.stat().st_size:
        return False
    return copy.stat().st_mtime >= file.stat().st_mtime or filecmp.cmp(copy, file, shallow=False)


def _missing(path: Path, stored: Path) -> Iterator[tuple[Path, Path]]:
    """Each file or result that is absent below `path`, with its copy below `stored`."""
    if stored.name.endswith(".partial"):
        return
    if stored.is_dir() and not _is_one_result(stored):
        for child in stored.iterdir():
            yield from _missing(path / child.name, child)
    elif stored.exists() and (not path.exists() or (path.is_dir() and not any(path.iterdir()))):
        yield path, stored


def _is_one_result(folder: Path) -> bool:
    """A model or a benchmark, whose files must not be mixed with those of another copy."""
    return (folder / PROVENANCE).exists() or (folder / BENCHMARK_RECORD).exists()


def _link(source: str, link: str) -> None:
    try:
        os.link(os.path.realpath(source), link)
    except OSError:  # as between two disks
        Path(link).symlink_to(Path(source).resolve())


def _link_back(source: str | Path, target: str | Path) -> None:
    """A read-only file is DVC's cache itself, which an output must not be."""
    found = Path(source).stat()
    if found.st_mode & stat.S_IWUSR:
        with suppress(OSError):
            os.link(os.path.realpath(source), target)
            return
    shutil.copyfile(source, target)
    os.utime(target, ns=(found.st_atime_ns, found.st_mtime_ns))
