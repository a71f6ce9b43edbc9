"""A folder in which `snakemake` and `dvc` run."""

import shutil
import subprocess
from pathlib import Path

from crwalk.console import log
from crwalk.errors import InputError

CONTENTS = (
    "workflow",
    "params.yaml",
    "dvc.yaml",
    ".dvc/config",
    ".dvc/.gitignore",
    ".dvcignore",
    ".gitignore",
)


def template() -> Path:
    """Where the workflow lies: inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).parent
    packed = package / "template"
    return packed if (packed / "params.yaml").exists() else package.parents[1]


def create_workspace(folder: Path) -> None:
    if taken := [name for name in CONTENTS if (folder / name).exists()]:
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose a new folder.")
    for name in CONTENTS:
        source, target = template() / name, folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copyfile(source, target)
    # Every DVC stage depends on these folders, and git keeps no empty one.
    for name in ("results/sources", "src"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / ".gitkeep").touch()
    if shutil.which("git"):
        subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)
    else:
        log.warning("git is not installed. Snakemake works without it; DVC needs `git init` first.")
