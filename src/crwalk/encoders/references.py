"""Parse references such as `module:function` and `hf:NAME`, without importing torch."""

import re
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import file_hash


def is_reference(weights: str) -> bool:
    return bool(re.fullmatch(r"\w+(\.\w+)*:\w+", weights)) and not Path(weights).exists()


def is_hub_model(weights: str) -> bool:
    """A module of the user's that is called hf or timm comes first."""
    library, colon, _ = weights.partition(":")
    if not (colon and library in ("hf", "timm")) or Path(weights).exists():
        return False
    own = PathFinder.find_spec(library, own_folders())
    return not (own and own.has_location and is_reference(weights))


def split_choice(weights: str) -> tuple[str, str]:
    """Split `model.pth#ema` into a file and the key of one of the networks in it."""
    file, mark, choice = weights.rpartition("#")
    return (file, choice) if mark and not Path(weights).expanduser().exists() else (weights, "")


def own_folders() -> list[str]:
    """Where the user's modules may lie. DVC watches `src`."""
    return [str(Path.cwd()), str(Path.cwd() / "src")]


def reference_hash(reference: str) -> str:
    """The SHA-256 of the module's own file."""
    module = reference.partition(":")[0]
    top, *inner = module.split(".")
    spec = PathFinder.find_spec(top, [*sys.path, *own_folders()]) or find_spec(top)
    for name in inner:
        spec = spec and PathFinder.find_spec(name, list(spec.submodule_search_locations or []))
    if not (spec and spec.has_location and spec.origin):
        raise InputError(f"{reference}: no module '{module}' is installed, in . or in src.")
    return file_hash(Path(spec.origin))
