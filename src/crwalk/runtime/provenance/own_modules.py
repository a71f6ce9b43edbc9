"""Hash a module of the user's, with the other modules of theirs that it imports."""

import os
import site
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from crwalk.runtime.provenance.imports import imported_files, own_roots, source_hashes
from crwalk.runtime.provenance.syntax import EMPTY, parse_module

MANAGED = ("data", "results", "scratch", "store")  # the workflow's folders in a workspace


def module_hashes(module: str, root: Path, follow_path: bool = True) -> dict[str, str]:
    """The hash of each file that counts. `root` is the folder that `module` is imported from.

    With `follow_path`, a helper also counts if it is found only through `sys.path`.
    """
    top = module.partition(".")[0]
    if root in own_roots() or not _holds_libraries(root):
        roots = [root, *own_roots(), *(_python_path() if follow_path else ())]
        files = source_hashes(module, roots, without=["crwalk"])
        if follow_path:
            files |= _through_edited_path(module, roots, known=files)
    elif _is_installed_from_source(top, root):
        files = source_hashes(module, [root], within=top)
    else:  # a library's imports are not followed, just as torch's own code is in no key
        file = module_file(module, root)
        files = {file.relative_to(root).as_posix(): parse_module(file).hash} if file else {}
    return {name: hash_ for name, hash_ in files.items() if hash_ != EMPTY}


def module_file(module: str, root: Path) -> Path | None:
    path = root.joinpath(*module.split("."))
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)


def installed_roots(top: str, ask_finders: bool) -> list[Path]:
    """The folders outside the workspace in which Python would find this module or package.

    An editable install may have a finder of its own, which `ask_finders` asks too.
    """
    own = [root.resolve() for root in own_roots()]
    spec = PathFinder.find_spec(top, [p for p in sys.path if Path(p).resolve() not in own])
    if not spec and ask_finders:
        spec = find_spec(top)
    if not spec:
        return []
    roots = [Path(folder).parent for folder in spec.submodule_search_locations or ()]
    return roots or [Path(str(spec.origin)).parent]


def _holds_libraries(folder: Path) -> bool:
    return any(folder.glob("*.dist-info"))


def _is_installed_from_source(top: str, root: Path) -> bool:
    """Whether pip took it from a folder or a repository, as it does the user's own package."""
    records = (path.with_name("RECORD") for path in root.glob("*.dist-info/direct_url.json"))
    lines = (line for path in filter(Path.exists, records) for line in path.read_text().split())
    return any(line.startswith((f"{top}/", f"{top}.py,")) for line in lines)


def _python_path() -> list[Path]:
    """What PYTHONPATH and editable installs add. `sys.path` itself differs between processes."""
    lines = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    for folder in site.getsitepackages():
        for file in sorted(Path(folder).glob("*.pth")):
            lines += os.fsdecode(file.read_bytes()).splitlines()
    folders = (Path(line).absolute() for line in lines if os.path.isdir(line))  # noqa: PTH112
    return [folder for folder in folders if not _holds_libraries(folder)]


def _through_edited_path(module: str, roots: list[Path], known: dict[str, str]) -> dict[str, str]:
    """Where code edits `sys.path`, whatever it could then import counts, in every folder."""
    files = imported_files(module, roots, without=["crwalk"]).values()
    if not (editors := [file for file in files if parse_module(file).edits_path]):
        return {}
    folders = [*_folders_with_modules(), *(named for f in editors for named in _named_folders(f))]
    found = set[tuple[str, str]]()
    for first in folders:
        found |= source_hashes(module, [*roots, first, *folders], without=["crwalk"]).items()
    # Two folders may hold modules of one name.
    return {f"{name} {hash_}": hash_ for name, hash_ in found - known.items()}


def _folders_with_modules() -> Iterator[Path]:
    """In the workspace, with their parents, from which they are imported as packages."""
    found = set[Path]()
    for folder, folders, files in os.walk(Path.cwd()):
        is_environment = "pyvenv.cfg" in files or "conda-meta" in folders
        skipped = ("crwalk", *(MANAGED if Path(folder) == Path.cwd() else ()))
        folders[:] = [n for n in folders if not (is_environment or n[0] == "." or n in skipped)]
        if Path(folder) != Path.cwd() and any(name.endswith(".py") for name in files):
            found |= {Path(folder), Path(folder).parent}
    yield from sorted(found)


def _named_folders(file: Path) -> Iterator[Path]:
    """The folders that the strings in this file may name."""
    for text in parse_module(file).strings:
        for start in (Path.cwd(), *file.parents[:3]):
            folder = os.path.join(start, os.path.expanduser(text))  # noqa: PTH111, PTH118
            if os.path.isdir(folder) and not _holds_libraries(Path(folder)):  # noqa: PTH112
                yield Path(folder).resolve()
