"""Resampling and loading, on real Kinetics clips."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import av
import numpy as np
from PIL import Image

from bench.measure import DATA, line, medians
from crwalk.data.clips import random_boxes
from crwalk.data.media.listing import list_videos
from crwalk.data.resample import resample_source, resample_video
from crwalk.data.shards import ShardWriter, read_index, shard_files
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches

CLIPS, RATES = DATA / "kinetics-clips", [2, 4, 8, 30]
TRAIN = Train(batch_size=1)


def _cut_from_source(path: Path, rng: np.random.Generator) -> list[np.ndarray]:
    """Seeks, so that it decodes no more of the MP4 than it must."""
    start, patches = rng.uniform(0, 8.5), []
    with av.open(path) as container:
        container.streams.video[0].thread_count = 1
        container.seek(int(start * av.time_base))
        for frame in container.decode(video=0):
            if frame.time < start + len(patches) / 49 / 8:
                continue
            image = frame.to_image().resize((256, 256), Image.Resampling.BILINEAR)
            boxes = 64 * random_boxes(rng, (49,), TRAIN.patch_area, TRAIN.crop_ratio)
            for n, (x, y, w, h) in enumerate(boxes.tolist()):
                left, top = 32 * (n % 7), 32 * (n // 7)
                patch = image.crop((left, top, left + 64, top + 64))
                box = (x, y, min(64, x + w), min(64, y + h))
                patches.append(np.asarray(patch.resize((64, 64), Image.Resampling.BILINEAR, box)))
            if len(patches) == 490:
                break
    return patches


def loader() -> Iterator[str]:
    videos, rng, steps = list_videos(CLIPS).found, np.random.default_rng(0), count()
    with tempfile.TemporaryDirectory() as folder:
        resample_source(CLIPS, shard_files(Path(folder), [8]), Shards())
        batches = Batches([Path(folder, "8fps.shard")], TRAIN, Shards(), 0)
        times = medians(
            lambda: _cut_from_source(videos[rng.integers(len(videos))], rng),
            lambda: batches[next(steps)],
            rounds=101,
            clock=time.process_time,
        )
    yield line("Loader CPU time for a clip", *times, "patches are cut in the training step")


def resample() -> Iterator[str]:
    videos = list_videos(CLIPS).found
    times = medians(
        lambda: [resample_video(video, [rate], Shards()) for rate in RATES for video in videos],
        lambda: [resample_video(video, RATES, Shards()) for video in videos],
        rounds=5,
    )
    with tempfile.TemporaryDirectory() as folder:
        resample_source(CLIPS, shard_files(Path(folder), RATES), Shards())
        shards = list(Path(folder).glob("*.shard"))
        stored = sum(path.stat().st_size for path in shards)
        frames = sum(sum(read_index(path)["frames"]) for path in shards)
    source = sum(video.stat().st_size for video in videos)
    note = f"{stored / source:.2f} bytes stored per source byte, {stored / frames:.0f} per frame"
    yield line("Resampling to four rates", *times, note)


def index() -> Iterator[str]:
    """Shards of 1,000 made-up videos, which all point at one real clip."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shard")
        with path.open("wb") as file:
            writer = ShardWriter(file)
            writer.add(
                "abcdefghijk_000000_000010.mp4",
                resample_video(list_videos(CLIPS).found[0], [8], Shards())[8],
            )
            for column in writer.videos.values():
                column *= 1000
            writer.finish(skipped={})

        def held(shards: int) -> float:
            tracemalloc.start()
            Batches([path] * shards, TRAIN, Shards(), 0)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return peak / 1e6

        times = medians(
            *(lambda n=n: Batches([path] * n, TRAIN, Shards(), 0)[0] for n in (240, 24)), rounds=5
        )
        yield line("Time to the first batch: 240,000 videos, then 24,000", *times)
        yield line("Peak memory of the index: the same", held(240), held(24), unit="MB")
