"""Make a workspace from the files that crwalk ships."""

import shutil
import subprocess
from pathlib import Path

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
        hint = ", or pass --upgrade" * ("workflow" in taken)
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose a new folder{hint}.")
    for name, text in shipped(RENEWED + KEPT).items():
        write_text(folder / name, text)
    write_record(folder / ORIGIN, "origin", {"files": shipped(RENEWED)})
    # Every DVC stage depends on these folders, and git keeps no empty one.
    for name in ("results/sources", "src"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / ".gitkeep").touch()
    if shutil.which("git"):
        subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)
    else:
        log.warning("git is not installed. Snakemake works without it; DVC needs `git init` first.")
