"""Read the checkpoints and records of trainings that earlier releases began."""

from pathlib import Path
from typing import Any

from crwalk.encoders.registry import NEWEST, VERSIONS
from crwalk.runtime.fingerprints import fingerprint
from crwalk.runtime.storage import read_record
from crwalk.settings.training import Train


def upgraded_history(checkpoint: dict[str, Any], train: Train) -> dict[str, Any]:
    """Format 1 held fixed columns, and its loss left the overlay's out."""
    history = checkpoint["history"]
    if checkpoint["version"] > 1:
        return history
    rows, total = history["rows"], history["total"]  # [2,T-1]: loss and accuracy of each length
    loss, accuracy = total[:, train.shortest_cycle - 1 :].mean(dim=1)
    sums = {"loss": loss, "accuracy": accuracy}
    for name, values in zip(("loss", "accuracy"), total, strict=True):
        sums |= {f"{name}_{length}": value for length, value in enumerate(values, 1)}
    header = ["step", *sums]
    if train.overlay:
        header.append("walk_loss")
        sums["walk_loss"] = sums.pop("loss")
        rows = [[step, None, *rest, walk_loss] for step, walk_loss, *rest in rows]
    steps = checkpoint["step"] - (rows[-1][0] if rows else 0)
    sums = sums if steps else {}
    return {"header": header, "rows": rows, "sums": sums, "counts": dict.fromkeys(sums, steps)}


def with_code(record: dict[str, Any], exported: Path) -> dict[str, Any]:
    """The first release recorded the code only in `exported`, beside the finished model."""
    if "commit" in record:
        return record
    if exported.exists():
        return read_record(exported, "provenance")
    return record | {"commit": None, "python": None, "libraries": {}, "device": "unknown"}


def pin_init(train: Train, before: dict[str, Any] | None) -> Train:
    """A run that began from `builtin` goes on with the version that had that name then."""
    if train.init == "builtin" and before:
        for name, sha256 in VERSIONS.items():
            if name != NEWEST and sha256 == before.get("init_sha256"):
                return train.replace(init=name)
    return train


def data_of_earlier_run(videos: Path, before: dict[str, Any]) -> str | None:
    """Its fingerprint counted every file of the folder. None if these are other videos."""
    whole = fingerprint(videos)
    return whole if whole == before["identity"]["data"] else None
