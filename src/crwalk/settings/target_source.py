"""Hash the source of a target without importing it, and put that hash into the settings."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import TargetError
from crwalk.runtime.fingerprints import CACHE, fingerprint
from crwalk.runtime.provenance.code import PLUMBING, source_files, stage_code
from crwalk.runtime.provenance.imports import PACKAGE, own_roots
from crwalk.runtime.provenance.own_modules import (
    MANAGED,
    installed_roots,
    module_file,
    module_hashes,
)
from crwalk.runtime.storage import digest
from crwalk.settings.fields import Section
from crwalk.settings.target import REVISION, SOURCE, TARGET, Target, nested_targets


def source_hash(target: Target, setting: str) -> str:
    """Of its code, without comments and formatting, and of the files that its arguments name."""
    files = target_modules(target, setting)
    for each in _unpinned(target):
        files |= _added_to_crwalk(each[TARGET])
    named = [fingerprint(path, CACHE) for path in _named_files(target.arguments)]
    return digest(files, named) if named else digest(files)


def target_modules(target: Target, setting: str, follow_path: bool = True) -> dict[str, str]:
    """The hash of each of the user's files. `follow_path` is that of `module_hashes`."""
    files: dict[str, str] = {}
    for each in _unpinned(target):
        if found := _locate(each[TARGET], setting):
            files |= module_hashes(*found, follow_path)
    return files


def pin_sources(value: Any, setting: str = "", aliases: Mapping[str, str] = {}) -> Any:
    """Give each target in these settings the hash of its source, which so enters its keys.

    `aliases` go from such a hash to the one that stands for it in the keys of stored results.
    """

    def pin(target: Target, setting: str) -> Target:
        if REVISION in target.root:
            return target
        found = source_hash(target, setting)
        alias = {REVISION: aliases[found]} if found in aliases else {}
        return Target(target.root | {SOURCE: found} | alias)

    return map_targets(pin, value, setting)


def map_targets(function: Callable[[Target, str], Target], value: Any, setting: str = "") -> Any:
    """Replace each target by what `function` returns for it and for the name of its setting."""
    if isinstance(value, Target):
        return function(value, setting)
    if not isinstance(value, Section | dict):
        return value
    changed = {}
    for key, part in dict(value).items():
        name = {"listed_benchmarks": "benchmarks", "run_options": "runs"}.get(key, key)
        if (new := map_targets(function, part, f"{setting}.{name}".lstrip("."))) is not part:
            changed[key] = new
    if not changed:
        return value
    return value | changed if isinstance(value, dict) else value.model_copy(update=changed)


def _unpinned(target: Target) -> list[Mapping[str, Any]]:
    """The target and those among its arguments, except where the user has given a revision."""
    return [each for each in nested_targets(target.root) if REVISION not in each or SOURCE in each]


def _named_files(value: Any) -> Iterator[Path]:
    """The files and folders that these arguments name. What the code itself fills is left out."""
    if isinstance(value, Mapping):
        if REVISION not in value:
            for key, item in sorted(value.items(), key=str):
                if key != TARGET and "cache" not in str(key):
                    yield from _named_files(item)
    elif isinstance(value, list):
        for item in value:
            yield from _named_files(item)
    elif isinstance(value, str) and os.path.exists(os.path.expanduser(value)):  # noqa: PTH110, PTH111
        path = Path(value).expanduser().resolve()
        written = [Path(name).resolve() for name in MANAGED]
        holds_outputs = any(folder.is_relative_to(path) for folder in written)
        if not (holds_outputs or path.is_relative_to(Path("scratch").resolve())):
            yield path


def _locate(name: str, setting: str) -> tuple[str, Path] | None:
    """The module that a dotted path lies in, and its root. None if it has no source to hash."""
    top = name.partition(".")[0]
    own = next((root for root in own_roots() if _module_of(name, root)), None)
    if top == "crwalk" or (top in sys.stdlib_module_names and not own):
        return None
    roots = installed_roots(top, ask_finders=not own or top in sys.stdlib_module_names)
    # Any folder would pass for a namespace package, but only one with the module hides the user's.
    installed = [root for root in roots if _module_of(name, root) or not (root / top).is_dir()]
    if own and installed:
        raise TargetError(
            f"{setting}: Python would import the installed module {top}, and not the one in "
            f"{own}. Rename yours."
        )
    if not (own or installed):
        raise TargetError(
            f"{setting}: found no module for {name} in the workspace, in src/ or installed."
        )
    root = own or installed[0]
    module = _module_of(name, root)  # a compiled one has none
    return (module, root) if module else None


def _module_of(name: str, root: Path) -> str | None:
    """The longest start of the dotted path that is a module below `root`."""
    parts = name.split(".")
    starts = (".".join(parts[:length]) for length in range(len(parts) - 1, 0, -1))
    return next((module for module in starts if module_file(module, root)), None)


def _added_to_crwalk(name: str) -> dict[str, str]:
    """The files of a module that a fork has put into the package, and that no stage imports."""
    module = (_module_of(name, PACKAGE.parent) or "") if name.startswith("crwalk.") else ""
    if not (inner := module.partition(".")[2]):
        return {}
    known = stage_code("train")["files"] | stage_code("adapt")["files"]
    return {file: h for file, h in source_files(inner, PLUMBING).items() if file not in known}
