"""Sample training clips, with their random crops and dropped edges.

Each clip draws from a generator of its own, seeded by the run's seed, the step and its place in
the batch. So the batch at a step depends on neither workers, processes, device nor restarts.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import Dataset, default_collate

from crwalk.data.resample import check_skipped
from crwalk.data.shards import Shard, read_index
from crwalk.data.views import Views, random_views
from crwalk.media.images import Pixels
from crwalk.settings import Shards, Train

KEPT_BYTES = 2**30  # a data set that decodes to less is decoded once


class Clip(NamedTuple):
    """One clip, or with a leading dimension B, a batch."""

    frames: Tensor  # uint8 [T,H,W,3]
    frame_boxes: Tensor  # [T,4]: left, top, width and height, as shares of the frame
    patch_boxes: Tensor  # [T,N,4]: the same, as shares of each patch
    blur: Tensor  # [T]: sigma in pixels
    dropped: Tensor  # bool [2,T-1,N,N]: edges dropped on the way out and on the way back

    def to(self, device: torch.device) -> "Clip":
        return Clip(*(part.to(device, non_blocking=True) for part in self))


def random_boxes(
    rng: Generator, shape: tuple[int, ...], area: tuple[float, float], ratio: tuple[float, float]
) -> NDArray[np.float32]:
    """Random resized crops of the unit square, [*shape,4]."""
    share = rng.uniform(*area, shape)
    # Only ratios between share and 1 / share fit. Drawing among those needs no retries.
    low, high = (np.clip(np.log(bound), np.log(share), -np.log(share)) for bound in ratio)
    stretch = np.exp(rng.uniform(low, high))
    size = np.sqrt(np.stack([share * stretch, share / stretch], axis=-1))
    corner = rng.random((*shape, 2)) * (1 - size)
    return np.concatenate([corner, size], axis=-1, dtype=np.float32)


def randomise(frames: Pixels, train: Train, rng: Generator) -> Clip:
    t, n = len(frames), train.grid**2
    parts = (
        rng.integers(256, size=frames.shape, dtype=np.uint8) if train.noise else frames,
        random_boxes(rng, (t,), train.frame_area, train.crop_ratio),
        random_boxes(rng, (t, n), train.patch_area, train.crop_ratio),
        train.blur * rng.random(t, dtype=np.float32),
        rng.random((2, t - 1, n, n), dtype=np.float32) < train.edge_dropout,
    )
    return Clip(*map(torch.from_numpy, parts))


def draw(frames: Callable[[], Pixels], train: Train, rng: Generator) -> Clip | Views:
    """What the run's walk takes. `frames` gives a random clip [T,H,W,3] each time it is called."""
    if train.nodes == "cells":
        return random_views([frames() for _ in range(1 + train.overlay)], train, rng)
    return randomise(frames(), train, rng)


class Batches(Dataset[Clip | Views]):
    """Item n is the batch of step n, or this process's share of it."""

    def __init__(
        self,
        paths: Sequence[Path],
        train: Train,
        shards: Shards,
        seed: int,
        rank: int = 0,
        processes: int = 1,
    ) -> None:
        self.train, self.seed = train, seed
        self.slots = range(rank, train.batch_size, processes)
        self.span = 1 if train.fps == "inf" else train.clip_length
        self.shards: list[Shard] = []
        self.skipped: list[tuple[str, str]] = []
        for path in paths:
            index = read_index(path)
            offsets, frames = (np.array(index[key], np.int64) for key in ("offsets", "frames"))
            long = frames >= self.span
            self.shards.append(Shard(path, offsets[long], frames[long]))
            self.skipped += index["skipped"].items()
            for i in np.flatnonzero(~long):
                reason = f"too short: {frames[i]} of {self.span} frames"
                self.skipped.append((index["names"][i], reason))
        self.starts = np.cumsum([0, *(len(shard.frames) for shard in self.shards)])
        self.videos = int(self.starts[-1])
        clip = f"{self.span} frames at {shards.rate(train):g} fps"
        why = f"the training data are unreadable or shorter than a clip of {clip}"
        check_skipped(len(self.skipped), len(self.skipped) + self.videos, shards, why)
        # The dense walk's step is so cheap that decoding would be half of it.
        size = 3 * shards.size**2 * sum(int(shard.frames.sum()) for shard in self.shards)
        self.keeps = train.nodes == "cells" and size <= KEPT_BYTES
        self.kept: dict[int, Pixels] = {}

    def __getitem__(self, step: int) -> Clip | Views:
        generators = (np.random.default_rng([self.seed, step, slot]) for slot in self.slots)
        return default_collate(
            [draw(partial(self._frames, rng), self.train, rng) for rng in generators]
        )

    def _frames(self, rng: Generator) -> Pixels:
        number = int(rng.integers(self.videos))
        which = int(np.searchsorted(self.starts, number, side="right")) - 1
        shard, video = self.shards[which], int(number - self.starts[which])
        start = int(rng.integers(shard.frames[video] - self.span + 1))
        if self.keeps:
            if number not in self.kept:
                self.kept[number] = shard.read(video, 0, int(shard.frames[video]))
            frames = self.kept[number][start : start + self.span]
        else:
            frames = shard.read(video, start, self.span)
        return frames.repeat(self.train.clip_length, axis=0) if self.train.fps == "inf" else frames
