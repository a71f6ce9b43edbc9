"""Parse references such as `module:function` and `hf:NAME`, without importing torch."""

import re
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import CACHE, fingerprint
from crwalk.runtime.provenance.imports import imported_files, own_roots
from crwalk.runtime.provenance.syntax import EMPTY
from crwalk.runtime.storage import digest, file_hash


def is_reference(weights: str) -> bool:
    return bool(re.fullmatch(r"\w+(\.\w+)*:\w+", weights)) and not Path(weights).exists()


def is_hub_model(weights: str) -> bool:
    """A module of the user's that is called hf or timm comes first."""
    library, colon, _ = weights.partition(":")
    if not (colon and library in ("hf", "timm")) or Path(weights).exists():
        return False
    own = PathFinder.find_spec(library, own_folders())
    return not (own and own.has_location and is_reference(weights))


def may_be_hub_resnet(weights: str) -> bool:
    """As far as its name tells. With #res3 it is known to be one."""
    if not is_hub_model(weights) or "#" in weights:
        return False
    is_folder = Path(weights.partition(":")[2]).expanduser().is_dir()
    return is_folder or bool(re.search("resne[tx]", weights, re.I))


def split_choice(weights: str) -> tuple[str, str]:
    """Split `model.pth#ema` into a file and the key of one of the networks in it."""
    file, mark, choice = weights.rpartition("#")
    return (file, choice) if mark and not Path(weights).expanduser().exists() else (weights, "")


def own_folders() -> list[str]:
    return list(map(str, own_roots()))


def reference_fingerprint(reference: str, with_imports: bool = True) -> str:
    """Of a module or of a model's folder. A model on a hub is known by its name."""
    if not is_hub_model(reference):
        return digest(reference, reference_hash(reference, with_imports))
    folder = Path(split_choice(reference.rpartition(":")[2])[0]).expanduser()
    return digest(reference, fingerprint(folder, CACHE) if folder.is_dir() else "")


def reference_hash(reference: str, with_imports: bool = True) -> str:
    """The hash of the module's own file, and of the user's other modules that it imports."""
    module = reference.partition(":")[0]
    top, *inner = module.split(".")
    spec = PathFinder.find_spec(top, [*sys.path, *own_folders()]) or find_spec(top)
    for name in inner:
        spec = spec and PathFinder.find_spec(name, list(spec.submodule_search_locations or []))
    if not (spec and spec.has_location and spec.origin):
        raise InputError(f"{reference}: no module '{module}' is installed, in . or in src.")
    origin = Path(spec.origin)
    root = origin.parents[len(inner) + (origin.name == "__init__.py")]
    if not with_imports or any(root.glob("*.dist-info")):  # a library's imports are not followed
        return file_hash(origin)
    files = imported_files(module, [root, *own_roots()])
    own = {name: h for name, h in files.items() if not name.startswith("crwalk/") and h != EMPTY}
    others = {name: h for name, h in own.items() if root / name != origin}
    return digest(file_hash(origin), others) if others else file_hash(origin)
