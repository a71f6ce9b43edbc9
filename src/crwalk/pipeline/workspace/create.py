"""Make a workspace from the files that crwalk ships."""

import shutil
import subprocess
from pathlib import Path

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import write_record, write_text
from crwalk.runtime.template import template

SNAKEFILE = "workflow/Snakefile"
RENEWED = ("workflow/profiles", "workflow/schemas", "dvc.yaml", ".dvcignore", ".gitignore")
KEPT = ("params.yaml", ".dvc/config", ".dvc/.gitignore")  # by an upgrade
ORIGIN = "workflow/.origin.json"  # the renewed files as they came, to tell the user's edits by


def renewed_files() -> dict[str, str]:
    """A workspace's Snakefile is a clone's, but takes the rules from the installed package."""
    snakefile = shipped((SNAKEFILE,))[SNAKEFILE].replace('"rules/crwalk.smk"', "RULES")
    return {SNAKEFILE: f"from crwalk.pipeline import RULES\n\n\n{snakefile}"} | shipped(RENEWED)


def shipped(names: tuple[str, ...]) -> dict[str, str]:
    """The text of these files, and of all in these folders, by path."""
    root = template()
    paths = (path for name in names for path in (root / name, *sorted((root / name).rglob("*"))))
    files = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return {file.relative_to(root).as_posix(): file.read_text(encoding="utf-8") for file in files}


def create_workspace(folder: Path) -> None:
    if taken := [name for name in ("workflow", *RENEWED, *KEPT) if (folder / name).exists()]:
        hint = ", or pass --upgrade" if "workflow" in taken else ""
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose a new folder{hint}.")
    renewed = renewed_files()
    for name, text in (renewed | shipped(KEPT)).items():
        write_text(folder / name, text)
    copy_examples(folder)
    write_record(folder / ORIGIN, "origin", {"files": renewed})
    # A stage of DVC's depends on src/, and git keeps no empty folder.
    write_text(folder / "src/.gitkeep", "")
    if not shutil.which("git"):
        log.warning("git is not installed. Snakemake works without it; DVC needs `git init` first.")
    elif _is_tracked_by_git(folder):
        log.info("%s is part of the git repository that it lies in.", folder)
    else:
        subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)


def copy_examples(folder: Path) -> None:
    """Only those that it lacks, since editing one that a run names would repeat that run."""
    for name, text in shipped(("examples",)).items():
        if not (folder / name).exists():
            write_text(folder / name, text)


def _is_tracked_by_git(folder: Path) -> bool:
    """Status 1 means inside a repository and not ignored by it. DVC refuses an ignored folder."""
    command = ["git", "check-ignore", "--quiet", "dvc.yaml"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 1
