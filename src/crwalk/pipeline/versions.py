"""The two tables that let results outlive a change of code: a release's, and a workspace's.

`make accept` runs this module once the pinned outputs are found unchanged.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from crwalk.runtime.provenance.code import STAGES, stage_code
from crwalk.runtime.storage import read_record, write_record, write_text

RELEASED = Path(__file__).with_suffix(".json")  # each stage's hash, and the version that it is
FIRST = 1


def version(stage: str) -> int | str:
    """Code that no release has is a version of its own."""
    found, released = stage_code(stage)["hash"], _released()[stage]
    return released["version"] if released["hash"] == found else found


def read_accepted(path: Path) -> dict[str, str]:
    """From a key to that of the stored result which stands for it."""
    # Version 1 has no such table, and `crwalk init --upgrade` converts it.
    return read_record(path, "accepted").get("keys", {}) if path.exists() else {}


def write_accepted(path: Path, keys: Mapping[str, str]) -> None:
    write_record(path, "accepted", {"keys": dict(sorted(keys.items()))})


@cache
def _released() -> dict[str, dict[str, int | str]]:
    return json.loads(RELEASED.read_bytes())


if __name__ == "__main__":
    table = {stage: _released()[stage] | {"hash": stage_code(stage)["hash"]} for stage in STAGES}
    write_text(RELEASED, json.dumps(table, indent=1) + "\n")
