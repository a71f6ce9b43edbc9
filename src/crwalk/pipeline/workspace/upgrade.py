"""Upgrade a workspace's workflow, and keep the user's edits by a three-way merge."""

import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from crwalk.pipeline.dvc import list_watched
from crwalk.pipeline.workspace.create import ORIGIN, RENEWED, shipped
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic, copy, exclusive, read_record, write_record
from crwalk.settings.params import template

FIRST_RELEASE = Path(__file__).with_name("first-release.json")  # which left no record of origin
RETIRED = re.compile(
    r"\b(?:(?:target|job|reported)(?=\([\"'])"
    r"|crw\.(?:data|scratch|scores|threads|gpus|target|outputs|inputs|job|is_redone|start)\b)"
)
ADVICE = "In their place are `all_of`, `paths` and `settings`: see workflow/rules/common.smk."


def upgrade_workspace(folder: Path) -> None:
    if not all((folder / name).is_file() for name in ("workflow/Snakefile", "params.yaml")):
        raise InputError(f"{folder} is no workspace: it needs workflow/Snakefile and params.yaml.")
    if folder.samefile(template()):
        raise InputError(f"{folder} is crwalk's own checkout, which git renews.")
    origin = folder / ORIGIN if (folder / ORIGIN).exists() else FIRST_RELEASE
    old, new = read_record(origin, "origin")["files"], shipped(RENEWED)
    backups = (folder / f"before-upgrade-{n}" for n in count(1))
    backup = next(path for path in backups if not path.exists())
    with ExitStack() as locks:
        for lock in folder.glob("scratch/*/.lock"):  # a cluster's jobs read the rules again
            locks.enter_context(exclusive(lock.parent))
        notes = {
            name: _renew(folder / name, old.get(name), new.get(name), backup / name)
            for name in sorted(old.keys() | new.keys())
        }
        write_record(folder / ORIGIN, "origin", {"files": new})
        list_watched(folder)  # dvc.yaml reads the file that this writes
    for name, note in notes.items():
        if note:
            log.info("%s: %s", name, note)
    log.info("%s is up to date. `snakemake --dry-run` shows what it has left to do.", folder)
    for path in (folder / "workflow/Snakefile", *sorted(folder.glob("workflow/**/*.smk"))):
        if used := sorted(set(RETIRED.findall(path.read_text(errors="replace")))):
            log.warning("%s uses %s, which the new rules lack. %s", path, ", ".join(used), ADVICE)


def _renew(path: Path, old_text: str | None, new_text: str | None, backup: Path) -> str:
    """None stands for a file that is absent. Returns what happened, if anything did."""
    old, new = (None if text is None else text.encode() for text in (old_text, new_text))
    mine = path.read_bytes().replace(b"\r\n", b"\n") if path.exists() else None
    if new in (mine, old):
        return ""
    note = "renewed." if new else "no longer needed."
    if mine not in (None, old):
        copy(path, backup)
        merged = _merge(mine, old, new) if mine and old and new else None
        note = "renewed, with your edits." if merged else f"{note[:-1]}, WITHOUT your edits."
        note, new = f"{note} Your version is {backup}", merged or new
    if new is None:
        path.unlink()
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    else:
        with atomic(path) as temporary:
            temporary.write_bytes(new)
    return note


def _merge(mine: bytes, old: bytes, new: bytes) -> bytes | None:
    """None if both changed the same lines."""
    if not shutil.which("git"):
        return None
    if mine.startswith(old):  # git would see a conflict wherever the last lines changed
        return new + mine.removeprefix(old)
    with tempfile.TemporaryDirectory() as folder:
        files = {"mine": mine, "old": old, "new": new}
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        done = subprocess.run(["git", "merge-file", "-p", *files], cwd=folder, capture_output=True)
    return None if done.returncode else done.stdout
