"""`Tracker`, which follows masks and points through frames that arrive one at a time."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from crwalk.data.media.images import Pixels, resize
from crwalk.data.media.points import Points
from crwalk.encoders.encoder import MIN_SIDE, Encoder, Weights, load_encoder
from crwalk.evaluation.propagation.label_propagation import checked_features
from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.track.points import PointGroup, RefinedPointGroup
from crwalk.evaluation.track.refinement import GuidedMaskLabels, RefinedPropagation
from crwalk.runtime.errors import InputError
from crwalk.runtime.precision import full_float32
from crwalk.settings.protocols import find_protocol

PROTOCOLS = ("track", "crw")
MAX_ASPECT = 3  # a wider video is bounded by its long side
POINT_SIZE, MAX_ZOOM = 0.8, 2  # for points, frames are enlarged to this share of `size`


class Point(NamedTuple):
    x: float
    y: float
    visible: bool
    confidence: float  # that it is visible and no look-alike, from 0 to 1


@dataclass(frozen=True)
class TrackingResult:
    """One frame's result, at the frame's own size."""

    mask: np.ndarray  # ids [H,W]; all 0 until a mask is added
    points: dict[Any, Point]


class ResizedFrame(NamedTuple):
    pixels: Pixels  # at the working size
    shape: tuple[int, ...]  # the original height and width

    @property
    def scale(self) -> np.ndarray:
        return np.divide(self.pixels.shape[1::-1], self.shape[::-1])

    def to_working(self, points: Points) -> Points:
        return (points + 0.5) * self.scale - 0.5

    def to_original(self, points: Points) -> Points:
        return (points + 0.5) / self.scale - 0.5


class Tracker:
    """Follows masks and points through frames that come one at a time, in fixed memory.

    Call `step` with each frame. After any of them, `add_mask` and `add_points` say what to follow
    from that frame on. All three return that frame's result: `mask`, ids [H,W], and `points`, from
    each name to `x`, `y`, `visible` and `confidence`. To go backwards, give the frames in reverse.

    Args:
        weights: An encoder, or anything that `load_encoder` takes.
        protocol: "track", or "crw" for the paper's propagation, which detects no occlusion.
        context: Replaces the protocol's value, as do `topk` and `radius`.
        size: Downscale frames so that their shorter side is at most this many pixels.
        device: As in `load_encoder`.
    """

    def __init__(
        self,
        weights: Weights | Encoder = "builtin",
        *,
        protocol: str = "track",
        context: int | None = None,
        topk: int | None = None,
        radius: float | None = None,
        size: int = 480,
        device: str = "auto",
    ) -> None:
        if protocol not in PROTOCOLS:
            raise InputError(f"protocol should be {' or '.join(PROTOCOLS)}, got '{protocol}'.")
        if size < MIN_SIDE:
            raise InputError(f"size should be at least {MIN_SIDE}.")
        given = {"context": context, "topk": topk, "radius": radius}
        row = find_protocol(protocol).changed(**given)
        self._setting, self._config = row.knn, row.propagation.replace(shrink="area")
        self._point_setting = find_protocol(protocol).for_points().changed(**given).knn
        self._encoder, self._size = load_encoder(weights, device=device), size
        self._frame: ResizedFrame | None = None
        self._masks: tuple[GuidedMaskLabels, RefinedPropagation] | None = None
        self._soft: Tensor | None = None  # the mask's labels; none in a frame where it was given
        self._groups: list[PointGroup] = []
        self._result = TrackingResult(np.zeros((0, 0), np.uint8), {})

    def step(self, frame: Pixels) -> TrackingResult:
        """Go on to the next frame, uint8 RGB [H,W,3]."""
        return self._advance(self._resize(frame))

    def add_mask(self, mask: np.ndarray) -> TrackingResult:
        """Ids [H,W] for the last frame. Each object in it starts here, or is corrected.

        Objects that are not in `mask` keep their pixels wherever `mask` is 0.
        """
        frame, mask = self._current(), np.asarray(mask)
        if mask.shape != frame.shape or mask.dtype.kind not in "biu":
            got = f"{mask.dtype} {list(mask.shape)}"
            raise InputError(f"A mask should be integer ids {list(frame.shape)}, got {got}.")
        if mask.min() < 0 or not 0 < mask.max() < 2**16:
            raise InputError("A mask needs an object, and its ids should be from 0 to 65535.")
        others = self._result.mask * ~np.isin(self._result.mask, np.unique(mask))
        ids = np.where(mask > 0, mask, others)
        ids = ids.astype(np.uint8 if ids.max() <= 255 else np.uint16)
        labels = GuidedMaskLabels(ids.copy(), "The mask", self._config)
        features = self._encoder.encode(frame.pixels)
        start = self._encoder.temperature, features, labels.encode(features)
        propagation = RefinedPropagation([self._setting], *start, self._config)
        self._masks, self._soft = (labels, propagation), None
        self._result = TrackingResult(ids, self._result.points)
        return self._result

    def add_points(self, points: Mapping[Any, Sequence[float]]) -> TrackingResult:
        """From each name to x and y in the last frame. A known name is corrected."""
        frame, names, places = self._current(), list(points), self._checked(points)
        if names:
            self._add_group(dict(zip(names, frame.to_working(places), strict=True)))
        given = {
            n: Point(x, y, True, 1.0) for n, (x, y) in zip(names, places.tolist(), strict=True)
        }
        self._result = TrackingResult(self._result.mask, self._result.points | given)
        return self._result

    def probabilities(self) -> dict[int, np.ndarray]:
        """For the last frame, from each id to float32 [H,W]. They sum to 1; 0 is the background."""
        frame = self._current()
        if self._masks is None:
            return {0: np.ones(frame.shape, np.float32)}
        labels, _ = self._masks
        if self._soft is None:
            return {int(id_): (labels.mask == id_).astype(np.float32) for id_ in labels.ids}
        maps = labels.probabilities(self._soft, frame.pixels).numpy()
        return dict(zip(labels.ids.tolist(), maps, strict=True))

    def _resize(self, frame: Pixels) -> ResizedFrame:
        frame = np.asarray(frame)
        if frame.ndim != 3 or frame.shape[2] != 3 or frame.dtype != np.uint8 or not frame.size:
            raise InputError(f"A frame should be uint8 [H,W,3], got {frame.dtype} {frame.shape}.")
        sides = frame.shape[:2]
        if self._frame and sides != self._frame.shape:
            raise InputError(f"Frames should be {self._frame.shape} as the first, got {sides}.")
        scale = min(1, _fit(sides, self._size))
        pixels = resize(frame, *(max(MIN_SIDE, round(side * scale)) for side in sides))
        return ResizedFrame(np.array(pixels, order="C"), sides)

    def _advance(self, frame: ResizedFrame) -> TrackingResult:
        self._frame, mask, points = frame, np.zeros(frame.shape, np.uint8), {}
        if self._masks:
            labels, propagation = self._masks
            images = self._encoder.images(frame.pixels)
            [self._soft] = propagation.step_images(self._encoder, images)
            mask = labels.decode(self._soft, frame.pixels)
        if self._groups:
            points = self._locate_points(frame)
        self._result = TrackingResult(mask, points)
        return self._result

    def _current(self) -> ResizedFrame:
        if self._frame is None:
            raise InputError("Call step() with a frame first.")
        return self._frame

    def _checked(self, points: Mapping[Hashable, Sequence[float]]) -> Points:
        height, width = self._current().shape
        try:
            places = np.array([*points.values()], np.float64).reshape(len(points), 2)
        except (AttributeError, TypeError, ValueError):
            raise InputError("points should be a mapping from each name to x and y.") from None
        for name, (x, y) in zip(points, places, strict=True):
            if not (-0.5 <= x < width and -0.5 <= y < height):
                raise InputError(f"{name}: ({x:g}, {y:g}) is outside the {width}x{height} frame.")
        return places

    @torch.no_grad()
    def _add_group(self, points: dict[Hashable, Points]) -> None:
        memory, kept = self._groups[0].memory if self._groups else None, []
        features = memory.latest if memory else self._point_features()
        for group in self._groups:
            if set(group.names) <= points.keys():
                group.labels.release()
            else:
                kept.append(group)
        with full_float32(features.device):
            if memory and kept:
                slot = memory.pin(features)
            else:
                memory, slot = MemoryBank(features, self._point_setting.context), 0
        kind = RefinedPointGroup if self._config.points == "matched" else PointGroup
        frame, temperature = self._current().pixels, self._encoder.temperature
        self._groups = [*kept, kind(points, frame, memory, slot, self._point_setting, temperature)]

    @torch.no_grad()
    def _locate_points(self, frame: ResizedFrame) -> dict[Any, Point]:
        features, points = self._point_features(), {}
        with full_float32(features.device):
            self._groups[0].memory.append(features)
            # The youngest group goes first, since each older one extends its search.
            located = [group.locate(frame.pixels) for group in reversed(self._groups)]
        for group, (places, confidences) in zip(self._groups, reversed(located), strict=True):
            rows = np.column_stack([frame.to_original(places), confidences]).tolist()
            for name, (x, y, confidence) in zip(group.names, rows, strict=True):
                points[name] = Point(x, y, confidence >= 0.5, confidence)
        return points

    def _point_features(self) -> Tensor:
        """Under `track` a small frame is enlarged, since finer cells place a point better."""
        sides = (pixels := self._current().pixels).shape[:2]
        most = MAX_ZOOM if self._config.points == "matched" else 1
        zoom = np.clip(POINT_SIZE * _fit(sides, self._size), 1, most)
        zoomed = resize(pixels, *(round(side * zoom) for side in sides))
        return checked_features(self._encoder.encode(zoomed))


def _fit(sides: tuple[int, ...], size: int) -> float:
    """The scale at which a frame's shorter side is `size`."""
    return min(size / min(sides), MAX_ASPECT * size / max(sides))
