"""Sample the batch of each training step.

Each clip draws from a generator of its own, seeded by the run's seed, the step and its place in
the batch. So the batch at a step depends on neither workers, processes, device nor restarts.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.random import Generator
from torch.utils.data import Dataset, default_collate

from crwalk.data.augmentation import augment
from crwalk.data.media.images import Pixels
from crwalk.data.shards import Shard, check_skipped, read_index
from crwalk.settings.datasets import Kind
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.job import Share
from crwalk.training.objectives import Batch, walk_class

KEPT_BYTES = 2**30  # a data set that decodes to less may be decoded once


class ClipSampler:
    """Augments frames, and draws from them what the run's objective takes."""

    def __init__(self, train: Train) -> None:
        self.train, self.kind = train, walk_class(train)

    def __call__(self, frames: Callable[[], Pixels], rng: Generator) -> Batch:
        """`frames` gives a random clip [T,H,W,3] each time it is called."""
        if target := self.train.augmentation:
            return self.kind.draw_clip(lambda: augment(frames(), target, rng), self.train, rng)
        return self.kind.draw_clip(frames, self.train, rng)


def noise_batch(train: Train, clips: int | None = None, seed: int = 0) -> Batch:
    """For trials and estimates. Only two clips are drawn, and a larger batch repeats them."""
    rng, shape = np.random.default_rng(seed), (train.clip_length, *[train.frame_size] * 2, 3)
    sample = ClipSampler(train)
    pair = [sample(lambda: rng.integers(256, size=shape, dtype=np.uint8), rng) for _ in range(2)]
    return default_collate([pair[n % 2] for n in range(clips or train.batch_size)])


class StoredSet:
    """The clips of one training set. An image is a video of one frame, which a clip repeats."""

    def __init__(self, paths: Sequence[Path], kind: Kind, train: Train, shards: Shards) -> None:
        self.length, self.is_still = train.clip_length, kind == "images" or train.fps == "inf"
        self.span = 1 if self.is_still else train.clip_length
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
        why = f"{kind} of the training data are unreadable"
        if kind == "videos":
            why += f" or shorter than a clip of {self.span} frames at {shards.rate(train):g} fps"
        check_skipped(len(self.skipped), len(self.skipped) + self.videos, shards, why)
        self.size = 3 * shards.size**2 * sum(int(shard.frames.sum()) for shard in self.shards)
        self.kept: dict[int, Pixels] = {}

    def draw(self, rng: Generator, keeps: bool) -> Pixels:
        number = int(rng.integers(self.videos))
        which = int(np.searchsorted(self.starts, number, side="right")) - 1
        shard, video = self.shards[which], int(number - self.starts[which])
        start = int(rng.integers(shard.frames[video] - self.span + 1))
        if keeps:
            if number not in self.kept:
                self.kept[number] = shard.read(video, 0, int(shard.frames[video]))
            frames = self.kept[number][start : start + self.span]
        else:
            frames = shard.read(video, start, self.span)
        return frames.repeat(self.length, axis=0) if self.is_still else frames


class Batches(Dataset[Batch]):
    """Item n is the batch of step n, or this process's part of it."""

    def __init__(
        self,
        paths: Sequence[Path],
        train: Train,
        shards: Shards,
        seed: int,
        rank: int = 0,
        processes: int = 1,
        mixture: Sequence[Share] = (),
    ) -> None:
        self.seed, self.sample = seed, ClipSampler(train)
        self.slots = range(rank, train.batch_size, processes)
        files = iter(paths)
        self.sets = [
            StoredSet(list(islice(files, share.parts)), share.kind, train, shards)
            for share in mixture
        ] or [StoredSet(paths, "videos", train, shards)]
        self.chances = [share.chance for share in mixture]
        self.videos = sum(each.videos for each in self.sets)
        self.skipped = [video for each in self.sets for video in each.skipped]
        size = sum(each.size for each in self.sets)
        self.keeps = self.sample.kind.keeps_videos and size <= KEPT_BYTES

    def __getitem__(self, step: int) -> Batch:
        generators = (np.random.default_rng([self.seed, step, slot]) for slot in self.slots)
        return default_collate([self.sample(partial(self._frames, rng), rng) for rng in generators])

    def _frames(self, rng: Generator) -> Pixels:
        which = rng.choice(len(self.sets), p=self.chances) if self.sets[1:] else 0
        return self.sets[which].draw(rng, self.keeps)
