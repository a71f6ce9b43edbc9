"""Find the source files that a module imports, by reading them and running none."""

import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from crwalk.runtime.provenance.syntax import data_hash, parse_module

PACKAGE = Path(__file__).parents[2]
DATA_SUFFIXES = (".csv", ".html", ".json", ".toml", ".txt", ".yaml")


def own_roots() -> list[Path]:
    """Where the user's modules may lie. DVC watches `src`."""
    return [Path.cwd(), Path.cwd() / "src"]


def allow_own_imports() -> None:
    """They come last, so that none of the user's files can replace a library."""
    sys.path += [folder for folder in map(str, own_roots()) if folder not in sys.path]


def imported_files(
    module: str, roots: Collection[Path], without: Collection[str] = (), within: str = ""
) -> dict[str, str]:
    """The hash of `module` and of all that it imports from crwalk or from `roots`, by path.

    Imports inside functions count, and so does a string such as "crwalk.walk.loss". A data file
    belongs to the module of the same name. The modules in `without` are not followed, nor
    those outside the package `within`, if one is named.
    """
    hashes, seen, waiting = {}, set(without), [module]
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in seen or top in sys.stdlib_module_names or within not in ("", top):
            continue
        seen.add(name)
        if parent := name.rpartition(".")[0]:
            waiting.append(parent)
        for root, file in _find(name, roots):
            package = ".".join(file.parent.relative_to(root).parts)
            parsed = parse_module(file, package)
            hashes[file.relative_to(root).as_posix()] = parsed.hash
            waiting += parsed.imports
            for data in filter(Path.is_file, map(file.with_suffix, DATA_SUFFIXES)):
                hashes[data.relative_to(root).as_posix()] = data_hash(data)
    return dict(sorted(hashes.items()))


def _find(name: str, roots: Collection[Path]) -> Iterator[tuple[Path, Path]]:
    """The file of a module, with its root. `package.*` stands for every module in a package."""
    parts = name.split(".")
    for root in [PACKAGE.parent] if parts[0] == "crwalk" else roots:
        if (root / parts[0]).is_dir() or (root / f"{parts[0]}.py").is_file():
            path = root.joinpath(*parts)
            if parts[-1] == "*":
                files = sorted(path.parent.rglob("*.py"))
            else:
                files = [f for f in (path / "__init__.py", path.with_suffix(".py")) if f.is_file()]
            if files:
                yield from ((root, file) for file in files)
                return
