"""What the reader of any annotation format returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

FrameId = float | str | None  # a frame's number, the name of its image, or nothing
Draw = Callable[[int, int], np.ndarray]  # from a frame's height and width to bool [H,W]


class Keypoint(NamedTuple):
    where: str  # in the file, for messages
    name: str  # the same name in another frame is the same point
    frame: FrameId
    x: float
    y: float


class Region(NamedTuple):
    instance: Hashable  # regions with equal values are one object; None is the background
    name: str
    frame: FrameId
    draw: Draw


@dataclass
class Labels:
    points: list[Keypoint] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)  # later ones cover earlier ones
    sizes: set[tuple[int, int]] = field(default_factory=set)  # widths and heights that it states
    left_out: set[str] = field(default_factory=set)  # kinds of shape that are neither
    is_strict: bool = False  # a repeated name, or any point outside the frame, is a typing mistake
