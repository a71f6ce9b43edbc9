"""What produced a result: the code, the libraries and the device."""

import json
import platform
import subprocess
from importlib.metadata import distribution, version
from pathlib import Path
from typing import Any

LIBRARIES = ("crwalk", "torch", "kornia", "numba", "numpy", "av", "pillow")


def commit() -> str | None:
    """The commit of crwalk itself, from its checkout or from the git URL that pip installed."""
    checkout = Path(__file__).parents[3]
    if (checkout / ".git").exists():
        describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            found = subprocess.run(describe, cwd=checkout, capture_output=True, text=True)
        except FileNotFoundError:
            return None
        return found.stdout.strip() or None
    origin = json.loads(distribution("crwalk").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id")


def environment(device: str) -> dict[str, Any]:
    return {
        "commit": commit(),
        "python": platform.python_version(),
        "libraries": {name: version(name) for name in LIBRARIES},
        "device": device,
    }
