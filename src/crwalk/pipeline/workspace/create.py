"""Make a workspace from the files that crwalk ships."""

import shutil
import subprocess
from pathlib import Path

from crwalk.pipeline.dvc import list_watched
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import write_record, write_text
from crwalk.settings.params import template

RENEWED = ("workflow", "dvc.yaml", ".dvcignore", ".gitignore")  # by an upgrade
KEPT = ("params.yaml", ".dvc/config", ".dvc/.gitignore")
ORIGIN = "workflow/.origin.json"  # the renewed files as they came, to tell the user's edits by


def shipped(names: tuple[str, ...]) -> dict[str, str]:
    """The text of these files, and of all in these folders, by path."""
    root = template()
    paths = (path for name in names for path in (root / name, *sorted((root / name).rglob("*"))))
    files = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return {file.relative_to(root).as_posix(): file.read_text(encoding="utf-8") for file in files}


def create_workspace(folder: Path) -> None:
    if taken := [name for name in (*RENEWED, *KEPT) if (folder / name).exists()]:
        hint = ", or pass --upgrade" if "workflow" in taken else ""
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose a new folder{hint}.")
    for name, text in shipped(RENEWED + KEPT).items():
        write_text(folder / name, text)
    write_record(folder / ORIGIN, "origin", {"files": shipped(RENEWED)})
    # Every DVC stage depends on these folders, and git keeps no empty one.
    for name in ("results/sources", "src"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / ".gitkeep").touch()
    list_watched(folder)
    if not shutil.which("git"):
        log.warning("git is not installed. Snakemake works without it; DVC needs `git init` first.")
    elif _is_tracked_by_git(folder):
        log.info("%s is part of the git repository that it lies in.", folder)
    else:
        subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)


def _is_tracked_by_git(folder: Path) -> bool:
    """Status 1 means inside a repository and not ignored by it. DVC refuses an ignored folder."""
    command = ["git", "check-ignore", "--quiet", "dvc.yaml"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 1
