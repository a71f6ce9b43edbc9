"""What the reader of any annotation format returns."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crwalk.runtime.errors import InputError

FrameId = float | str | None  # a frame's number, the name of its image, or nothing
Draw = Callable[[int, int], np.ndarray]  # from a frame's height and width to bool [H,W]


class Keypoint(NamedTuple):
    where: str  # in the file, for messages
    name: str  # the same name in another frame is the same point
    frame: FrameId
    x: float
    y: float
    likelihood: float = 1.0  # of a prediction


class Region(NamedTuple):
    instance: Hashable  # regions with equal values are one object; None is the background
    name: str
    frame: FrameId
    draw: Draw
    label: str = ""  # its class, if that is not its name
    is_loose: bool = False  # nothing in the file says which object it is in another frame
    separately: Hashable = None  # its instance, if shapes that may be parts of one are not joined


@dataclass
class Labels:
    points: list[Keypoint] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)  # later ones cover earlier ones
    sizes: set[tuple[int, int]] = field(default_factory=set)  # widths and heights that it states
    left_out: set[str] = field(default_factory=set)  # kinds of shape that are neither
    is_strict: bool = False  # a repeated name, or any point outside the frame, is a typing mistake
    clip: range | None = None  # the video's frames that were annotated, and may have been exported
    numbers: dict[str, int] = field(default_factory=dict)  # of images, where the file has them


def check_one_video(videos: Iterable[Hashable], path: Path) -> None:
    if (count := len(set(videos))) > 1:
        raise InputError(f"{path} has labels of several videos, {count} in all. Export only one.")
