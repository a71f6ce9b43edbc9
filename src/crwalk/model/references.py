"""`module:function` references, looked up without importing torch or the module."""

import re
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from crwalk.errors import InputError
from crwalk.storage import file_hash


def is_reference(weights: str) -> bool:
    return bool(re.fullmatch(r"\w+(\.\w+)*:\w+", weights)) and not Path(weights).exists()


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
