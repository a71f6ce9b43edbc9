"""Ask git about the source files. The build also runs this file, so it imports nothing of ours."""

import subprocess
from pathlib import Path


def checkout_state(source: Path) -> tuple[str | None, list[str]]:
    """The commit, and the files below the folder `source` that differ from it or are new."""
    commit = _git(source, "rev-parse", "--verify", "HEAD")
    if not commit or not _git(source, "ls-files", "crwalk/__init__.py"):
        return None, []
    edited = _git(source, "diff", "--name-only", "--relative", "-z", "HEAD")
    new = _git(source, "ls-files", "--others", "--exclude-standard", "-z")
    return commit, sorted(filter(None, f"{edited}\0{new}".split("\0")))


def _git(folder: Path, *arguments: str) -> str:
    """Empty if git is missing or fails."""
    command = ["git", "--no-optional-locks", *arguments]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    except FileNotFoundError:
        return ""
    return "" if done.returncode else done.stdout.strip()
