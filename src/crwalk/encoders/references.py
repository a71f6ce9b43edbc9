"""Parse references such as `module:function` and `hf:NAME`, without importing torch."""

import re
from importlib.machinery import PathFinder
from pathlib import Path

from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import CACHE, fingerprint
from crwalk.runtime.provenance.imports import own_roots
from crwalk.runtime.provenance.own_modules import installed_roots, module_file, module_hashes
from crwalk.runtime.storage import digest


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


def may_move(model: str) -> bool:
    """Whether a hub could give other weights under this name. It has no # at its end."""
    place, _, revision = model.partition(":")[2].partition("@")
    return not (re.fullmatch("[0-9a-f]{40}", revision) or Path(place).expanduser().is_dir())


def split_choice(weights: str) -> tuple[str, str]:
    """Split `model.pth#ema` into a file and the key of one of the networks in it."""
    file, mark, choice = weights.rpartition("#")
    return (file, choice) if mark and not Path(weights).expanduser().exists() else (weights, "")


def own_folders() -> list[str]:
    return list(map(str, own_roots()))


def reference_fingerprint(reference: str) -> str:
    """Of a module or of a model's folder. A model on a hub is known by its name."""
    if not is_hub_model(reference):
        return digest(reference, module_hashes(*reference_module(reference)))
    folder = Path(split_choice(reference.rpartition(":")[2])[0]).expanduser()
    return digest(reference, fingerprint(folder, CACHE) if folder.is_dir() else "")


def reference_module(reference: str) -> tuple[str, Path]:
    """The module of `module:function`, and the folder that it is imported from."""
    module = reference.partition(":")[0]
    for root in (*installed_roots(module.partition(".")[0], ask_finders=True), *own_roots()):
        if module_file(module, root):
            return module, root
    raise InputError(f"{reference}: no module '{module}' is installed, in . or in src.")
