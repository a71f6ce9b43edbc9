"""Early releases normalised UVC's input wrongly, so their results must not count as today's."""

from pathlib import Path
from typing import Any

from crwalk.runtime.storage import digest


def baseline_key(name: str, fingerprint: str, file: Path | None) -> str:
    is_uvc = name == "uvc"
    if file and file.is_file():
        with file.open("rb") as opened:  # a checkpoint begins with the names of its tensors
            is_uvc |= b"module.gray_encoder." in opened.read(2**20)
    return digest(fingerprint, "L/256") if is_uvc else fingerprint


def identity(encoder: Any) -> dict[str, Any]:
    """What an evaluation adds to its identity, so that it resumes no such predictions."""
    if encoder.is_resnet and encoder.network.config.colour != "rgb":
        return {"input_mean": list(encoder.network.config.mean)}
    return {}
