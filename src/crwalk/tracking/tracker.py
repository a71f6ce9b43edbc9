"""Tracking one frame at a time, with no files."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from crwalk.media.images import Pixels, resize
from crwalk.media.points import Points
from crwalk.model.encoder import MIN_SIDE, Encoder, Weights, load_encoder
from crwalk.propagation.follower import Follower
from crwalk.propagation.masks import MaskLabels
from crwalk.propagation.points import ExactPoints
from crwalk.propagation.propagator import Sweep
from crwalk.propagation.sights import View
from crwalk.runtime.errors import InputError
from crwalk.settings.protocols import find_protocol

PROTOCOLS = ("track", "crw")
MAX_ASPECT = 3  # a wider video is bounded by its long side


class Point(NamedTuple):
    x: float
    y: float
    visible: bool
    confidence: float  # that it is visible, from 0 to 1


@dataclass(frozen=True)
class Tracked:
    """One frame's result, at the frame's own size."""

    mask: np.ndarray  # ids [H,W]; all 0 until a mask is added
    points: dict[Any, Point]


class Shrunk:
    """A frame at the size that the work is done at. It is encoded only if something is tracked."""

    def __init__(self, pixels: Pixels, shape: tuple[int, ...], encoder: Encoder) -> None:
        self.pixels, self.shape, self.encoder = pixels, shape[:2], encoder
        self.scale = np.divide(pixels.shape[1::-1], shape[1::-1])

    @cached_property
    def features(self) -> Tensor:
        return self.encoder.encode(self.pixels)

    @cached_property
    def view(self) -> View:
        return View(self.pixels, self.features.permute(1, 2, 0).contiguous().cpu().numpy())


class Tracker:
    """Follows masks and points through frames that come one at a time, in fixed memory.

    Call `step` with each frame. After any of them, `add_mask` and `add_points` say what to follow
    from that frame on. All three return that frame's result: `mask`, ids [H,W], and `points`, from
    each name to `x`, `y`, `visible` and `confidence`. To go backwards, give the frames in reverse.

    Args:
        weights: An encoder, or anything that `load_encoder` takes.
        protocol: "track", or "crw" for the paper's propagation, which detects no occlusion.
        context: Replaces the protocol's value for masks, as do `topk` and `radius`.
        size: A frame whose short side is longer than this is shrunk to it for the work.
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
        row = find_protocol(protocol).changed(context=context, topk=topk, radius=radius)
        self._setting, self._rules = row.propagation, row.rules.but(shrink="area")
        self._encoder, self._size = load_encoder(weights, device=device), size
        self._frame: Shrunk | None = None
        self._masks: tuple[MaskLabels, Sweep] | None = None
        self._soft: Tensor | None = None  # the mask's labels; none in a frame where it was given
        self._followers: dict[Hashable, Follower] = {}
        self._groups: list[tuple[list[Hashable], ExactPoints, Sweep]] = []  # under crw
        self._result = Tracked(np.zeros((0, 0), np.uint8), {})

    def step(self, frame: Pixels) -> Tracked:
        """Go on to the next frame, uint8 RGB [H,W,3]."""
        return self._advance(self._shrink(frame))

    def add_mask(self, mask: np.ndarray) -> Tracked:
        """Ids [H,W] for the last frame. Each object in it starts here, or is corrected.

        0 says only that none of these objects is there: other objects keep their pixels.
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
        labels = MaskLabels(ids.copy(), "The mask", self._rules)
        self._masks, self._soft = (labels, self._sweep(labels.encode(frame.features))), None
        self._result = Tracked(ids, self._result.points)
        return self._result

    def add_points(self, points: Mapping[Any, Sequence[float]]) -> Tracked:
        """From each name to x and y in the last frame. A known name is corrected."""
        frame, names, places = self._current(), list(points), self._checked(points)
        if self._rules.points == "matched":
            for name, place in zip(names, (places + 0.5) * frame.scale - 0.5, strict=True):
                self._followers[name] = Follower(frame.view, place, self._encoder.temperature)
        elif names:
            labels = ExactPoints(places, (frame.shape[1], frame.shape[0]))
            self._groups = [g for g in self._groups if not points.keys() >= set(g[0])]
            self._groups.append((names, labels, self._sweep(labels.encode(frame.features))))
        given = {
            n: Point(x, y, True, 1.0) for n, (x, y) in zip(names, places.tolist(), strict=True)
        }
        self._result = Tracked(self._result.mask, self._result.points | given)
        return self._result

    def probabilities(self) -> dict[int, np.ndarray]:
        """For the last frame, from each id to float32 [H,W]. They sum to 1; 0 is the background."""
        frame = self._current()
        if self._masks is None:
            return {0: np.ones(frame.shape, np.float32)}
        labels, _ = self._masks
        if self._soft is None:
            return {int(id_): (labels.mask == id_).astype(np.float32) for id_ in labels.ids}
        maps = labels.probabilities(self._soft, frame.pixels)
        return dict(zip(labels.ids.tolist(), maps, strict=True))

    def _shrink(self, frame: Pixels) -> Shrunk:
        frame = np.asarray(frame)
        if frame.ndim != 3 or frame.shape[2] != 3 or frame.dtype != np.uint8 or not frame.size:
            raise InputError(f"A frame should be uint8 [H,W,3], got {frame.dtype} {frame.shape}.")
        sides = frame.shape[:2]
        if self._frame and sides != self._frame.shape:
            raise InputError(f"Frames should be {self._frame.shape} as the first, got {sides}.")
        scale = min(1, self._size / min(sides), MAX_ASPECT * self._size / max(sides))
        pixels = resize(frame, *(max(MIN_SIDE, round(side * scale)) for side in sides))
        return Shrunk(np.array(pixels, order="C"), sides, self._encoder)

    def _advance(self, frame: Shrunk) -> Tracked:
        self._frame, mask, points = frame, np.zeros(frame.shape, np.uint8), {}
        if self._masks:
            labels, sweep = self._masks
            [self._soft] = sweep.step(frame.features)
            mask = labels.decode(self._soft, frame.pixels)
        for name, follower in self._followers.items():
            follower.step(frame.view)
            x, y = ((follower.place + 0.5) / frame.scale - 0.5).tolist()
            points[name] = Point(x, y, follower.is_visible, float(follower.confidence))
        for names, maps, sweep in self._groups:
            places = maps.decode(sweep.step(frame.features)[0]).tolist()
            for name, (x, y) in zip(names, places, strict=True):
                points[name] = Point(x, y, not np.isnan(x), float(not np.isnan(x)))
        self._result = Tracked(mask, points)
        return self._result

    def _current(self) -> Shrunk:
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

    def _sweep(self, labels: Tensor) -> Sweep:
        features, temperature = self._current().features, self._encoder.temperature
        return Sweep([self._setting], temperature, features, labels, self._rules)
