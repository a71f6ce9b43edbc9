"""How this copy of crwalk came here: from which commit, and whether it has been edited since."""

import base64
import json
from collections.abc import Collection
from functools import cache
from importlib.metadata import PackagePath, distributions

from crwalk.runtime.provenance.git import checkout_state
from crwalk.runtime.provenance.imports import PACKAGE
from crwalk.runtime.storage import file_hash

BUILD = PACKAGE / "build.json"  # which a wheel has, and a checkout has not
DIRTY = "-dirty"


def commit(files: Collection[str]) -> str | None:
    """It ends in -dirty if one of these source files differs from it."""
    if BUILD.exists():
        found, uncommitted = json.loads(BUILD.read_text())
        uncommitted += [name for name in files if not _is_as_installed(name)]
    else:
        found, uncommitted = checkout_state(PACKAGE.parent)
    if set(uncommitted).isdisjoint(files):
        return found
    return f"{found or 'unknown'}{DIRTY}"


def _is_as_installed(name: str) -> bool:
    file = _installed_files().get(name)
    if not (file and file.hash):
        return False
    expected = base64.urlsafe_b64decode(file.hash.value + "==").hex()
    return file_hash(PACKAGE.parent / name, file.hash.mode) == expected


@cache
def _installed_files() -> dict[str, PackagePath]:
    installed = distributions(name="crwalk", path=[str(PACKAGE.parent)])
    return {file.as_posix(): file for each in installed for file in each.files or ()}
