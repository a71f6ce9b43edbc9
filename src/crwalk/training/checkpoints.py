"""Save and load checkpoints. The two newest are kept, each named by its step and checksum."""

import hashlib
import io
from pathlib import Path
from typing import Any

import torch

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic, check_version, versioned

KEEP = 2


def _name(step: int, content: bytes) -> str:
    return f"checkpoint-{step:09d}-{hashlib.sha256(content).hexdigest()[:12]}.pt"


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("checkpoint-*-*.pt"), reverse=True)


def save_checkpoint(folder: Path, state: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(versioned("checkpoint", state), buffer)
    path = folder / _name(state["step"], buffer.getvalue())
    with atomic(path) as temporary:
        temporary.write_bytes(buffer.getvalue())
    # Any at or past this step were found damaged, or this run would have resumed from them.
    earlier = [old for old in _newest_first(folder) if _step(old) < state["step"]]
    kept = {path, *earlier[: KEEP - 1]}
    for old in {*_newest_first(folder), *folder.glob(".checkpoint-*")} - kept:
        old.unlink()


def load_checkpoint(folder: Path) -> dict[str, Any] | None:
    """The newest whole checkpoint, or None before the first."""
    paths = _newest_first(folder)
    for path in paths:
        content = path.read_bytes()
        if path.name == _name(_step(path), content):
            state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
            return check_version("checkpoint", state, path)
        log.warning("%s is damaged; trying the checkpoint before it.", path)
    if paths:
        raise InputError(f"Every checkpoint in {folder} is damaged. Delete them to start again.")
    return None


def saved_step(folder: Path) -> int:
    return max(map(_step, _newest_first(folder)), default=0)


def _step(path: Path) -> int:
    return int(path.name.split("-")[1])
