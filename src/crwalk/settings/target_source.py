"""Hash the source of a target without importing it, and put that hash into the settings."""

import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import TargetError
from crwalk.runtime.provenance.imports import imported_files, own_roots
from crwalk.runtime.provenance.syntax import EMPTY, parse_module
from crwalk.runtime.storage import digest
from crwalk.settings.fields import Section
from crwalk.settings.preset import Settings
from crwalk.settings.target import REVISION, SOURCE, TARGET, Target, nested_targets


def source_hashes(settings: Settings) -> dict[str, str]:
    """From the name of each pinned target to the hash of its source, unless that is crwalk's."""
    hashes = {target.name: target.root.get(SOURCE) for target in _targets_in(settings)}
    return {name: hash_ for name, hash_ in hashes.items() if hash_ not in (None, digest({}))}


def source_hash(target: Target, setting: str) -> str:
    """Comments and formatting do not count, and neither does crwalk's own code."""
    files: dict[str, str] = {}
    for each in nested_targets(target.root):
        if REVISION not in each:
            files |= _source_files(each[TARGET], setting)
    return digest({name: hash_ for name, hash_ in files.items() if hash_ != EMPTY})


def pin_sources(value: Any, setting: str = "") -> Any:
    """Give each target in these settings the hash of its source, which so enters its keys."""
    if isinstance(value, Target):
        if REVISION in value.root:
            return value
        return Target(value.root | {SOURCE: source_hash(value, setting)})
    if not isinstance(value, Section | dict):
        return value
    changed = {}
    for key, part in dict(value).items():
        name = "benchmarks" if key == "listed_benchmarks" else key
        if (pinned := pin_sources(part, f"{setting}.{name}".lstrip("."))) is not part:
            changed[key] = pinned
    if not changed:
        return value
    return value | changed if isinstance(value, dict) else value.model_copy(update=changed)


def _targets_in(value: Any) -> Iterator[Target]:
    if isinstance(value, Target):
        yield value
    elif isinstance(value, Section | dict):
        for part in dict(value).values():
            yield from _targets_in(part)


def _source_files(name: str, setting: str) -> dict[str, str]:
    """The hash of each file that counts, by its path below the folder that it is imported from."""
    top = name.partition(".")[0]
    own = next((root for root in own_roots() if _module_file(name, root)), None)
    if top == "crwalk" or (top in sys.stdlib_module_names and not own):
        return {}
    installed = _installed_root(name, has_own=own is not None)
    if own and installed:
        raise TargetError(
            f"{setting}: Python would import the installed module {top}, and not the one in "
            f"{own}. Rename yours."
        )
    root = own or installed
    if root is None:
        raise TargetError(
            f"{setting}: found no module for {name} in the workspace, in src/ or installed."
        )
    if not (file := _module_file(name, root)):  # a compiled one
        return {}
    path = file.relative_to(root)
    module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
    if own or not any(root.glob("*.dist-info")):
        files = imported_files(module, [root, *own_roots()])
    elif _is_installed_from_source(top, root):
        files = imported_files(module, [root], within=top)
    else:  # a library's imports are not followed, just as torch's own code is in no key
        files = {path.as_posix(): parse_module(file, "").hash}
    return {name: hash_ for name, hash_ in files.items() if not name.startswith("crwalk/")}


def _module_file(name: str, root: Path) -> Path | None:
    """Of the longest start of the dotted path that is a module below `root`."""
    parts = name.split(".")
    for length in range(len(parts) - 1, 0, -1):
        path = root.joinpath(*parts[:length])
        for file in (path / "__init__.py", path.with_suffix(".py")):
            if file.is_file():
                return file
    return None


def _installed_root(name: str, has_own: bool) -> Path | None:
    top, own = name.partition(".")[0], [root.resolve() for root in own_roots()]
    spec = PathFinder.find_spec(top, [p for p in sys.path if Path(p).resolve() not in own])
    if not spec and (not has_own or top in sys.stdlib_module_names):
        spec = find_spec(top)  # an editable install may have a finder of its own
    if not spec:
        return None
    roots = [Path(folder).parent for folder in spec.submodule_search_locations or ()]
    if not spec.origin:  # any folder is a namespace package
        return next((root for root in roots if _module_file(name, root)), None)
    return roots[0] if roots else Path(spec.origin).parent


def _is_installed_from_source(top: str, root: Path) -> bool:
    """Whether pip took it from a folder or a repository, as it does the user's own package."""
    records = (path.with_name("RECORD") for path in root.glob("*.dist-info/direct_url.json"))
    lines = (line for path in filter(Path.exists, records) for line in path.read_text().split())
    return any(line.startswith((f"{top}/", f"{top}.py,")) for line in lines)
