"""Find the source files that a module imports, by reading them and running none."""

import os
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from crwalk.runtime.provenance.syntax import data_hash, parse_module

PACKAGE = Path(__file__).parents[2]
DATA_SUFFIXES = (".csv", ".html", ".json", ".toml", ".txt", ".yaml")


def own_roots() -> list[Path]:
    """Where the modules that the settings name may lie."""
    return [Path.cwd(), Path.cwd() / "src"]


def allow_own_imports() -> None:
    """They come last, so that none of the user's files can replace a library."""
    sys.path += [folder for folder in map(str, own_roots()) if folder not in sys.path]


def source_hashes(
    module: str, roots: Collection[Path], without: Collection[str] = (), within: str = ""
) -> dict[str, str]:
    """The hash of `module` and of all that it imports, by the path below its root.

    A data file belongs to the module of the same name. The arguments are those of `imported_files`.
    """
    hashes = {}
    for name, file in imported_files(module, roots, without, within).items():
        hashes[name] = parse_module(file).hash
        stem, base = name.removesuffix(".py"), str(file).removesuffix(".py")
        for suffix in DATA_SUFFIXES:
            if os.path.isfile(base + suffix):  # noqa: PTH113
                hashes[stem + suffix] = data_hash(Path(base + suffix))
    return dict(sorted(hashes.items()))


def imported_files(
    module: str, roots: Collection[Path], without: Collection[str] = (), within: str = ""
) -> dict[str, Path]:
    """The file of `module`, and of all that it imports from crwalk or from `roots`.

    Imports inside functions count, and so does a string that names one of crwalk's modules. The
    modules and packages in `without` are not followed, nor those outside the package `within`.
    """
    files, seen, waiting = dict[str, Path](), set[str](), [module]
    left_out = tuple(f"{name}." for name in without)
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in seen or top in sys.stdlib_module_names or within not in ("", top):
            continue
        seen.add(name)
        if f"{name}.".startswith(left_out):
            continue
        if parent := name.rpartition(".")[0]:
            waiting.append(parent)
        for root, file in _find(name, roots):
            path = file.relative_to(root)
            files[path.as_posix()] = file
            waiting += (_absolute(each, path) for each in parse_module(file).imports)
    return files


def _absolute(name: str, importer: Path) -> str:
    """`name` begins with dots if it is relative to the file `importer`."""
    level = len(name) - len(name.lstrip("."))
    above = importer.parts[:-level] if level else ()
    return ".".join(filter(None, (*above, name.lstrip("."))))


def _find(name: str, roots: Collection[Path]) -> Iterator[tuple[Path, Path]]:
    """The file of a module, with its root. `package.*` stands for every module in a package."""
    parts = name.split(".")
    for root in [PACKAGE.parent] if parts[0] == "crwalk" else roots:
        # With plain strings, since most names are of libraries or of attributes.
        base = os.path.join(root, *parts)  # noqa: PTH118
        if parts[-1] == "*":
            files = sorted(Path(base).parent.rglob("*.py"))
        else:
            files = list(map(Path, filter(os.path.isfile, (f"{base}/__init__.py", f"{base}.py"))))
        if files and name:
            yield from ((root, file) for file in files)
            return
