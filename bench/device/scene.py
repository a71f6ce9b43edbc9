"""Generated frames, so that the check needs no data and no video decoder."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from crwalk.data.media.images import Pixels, resize
from crwalk.data.media.masks import write_mask
from crwalk.evaluation.benchmarks.davis import LIST
from crwalk.settings.training import Train
from crwalk.training.batches import ClipSampler
from crwalk.training.objectives import Batch

CLIPS = 8


def texture(height: int, width: int, rng: np.random.Generator) -> Pixels:
    """With detail at several scales, as a photograph has."""
    noises = (rng.integers(256, size=(side, side, 3), dtype=np.uint8) for side in (4, 16, 64, 256))
    return np.mean([resize(noise, height, width) for noise in noises], axis=0).astype(np.uint8)


def scene(length: int, height: int, width: int, seed: int) -> Iterator[tuple[Pixels, np.ndarray]]:
    """Frames and masks of two discs, which cross a background that pans."""
    rng, (y, x) = np.random.default_rng(seed), np.ogrid[:height, :width]
    background, *discs = (texture(height, width, rng) for _ in range(3))
    for t in range(length):
        frame, ids = np.roll(background, -t, axis=1), np.zeros((height, width), np.uint8)
        for id_, disc in enumerate(discs, 1):
            shift = 2 * id_ * t
            inside = np.hypot(y - height * id_ / 3, x - width / 4 - shift) < height / 5
            frame[inside], ids[inside] = np.roll(disc, shift, axis=1)[inside], id_
        yield frame, ids


def clip_source(train: Train) -> Callable[[int], Batch]:
    """From a number to a training clip. The frames are in memory, as a small data set's are."""
    shape, sample = (train.clip_length, train.frame_size, train.frame_size), ClipSampler(train)
    clips = [np.stack([frame for frame, _ in scene(*shape, seed)]) for seed in range(CLIPS)]

    def draw(number: int) -> Batch:
        rng = np.random.default_rng(number)
        return sample(lambda: clips[rng.integers(CLIPS)], rng)

    return draw


def write_davis(root: Path, length: int, height: int, width: int) -> None:
    """One video, in the layout of DAVIS."""
    frames, masks = (root / kind / "480p/discs" for kind in ("JPEGImages", "Annotations"))
    for folder in (frames, masks, (root / LIST).parent):
        folder.mkdir(parents=True)
    (root / LIST).write_text("discs")
    for t, (frame, ids) in enumerate(scene(length, height, width, seed=0)):
        Image.fromarray(frame).save(frames / f"{t:05d}.jpg", quality=95)
        write_mask(masks / f"{t:05d}.png", ids)
