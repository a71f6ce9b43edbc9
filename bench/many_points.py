"""The memory that thousands of points need, and the time that points from many frames take."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import crwalk
from bench.measure import DATA, line, medians
from crwalk.data.media.images import read_rgb
from crwalk.runtime.folders import list_images
from crwalk.runtime.text import to_csv

VIDEO, MANY, GROUPS = DATA / "DAVIS/JPEGImages/480p/dog", 5000, 40
FRAMES = 24  # which fill the memory bank
MEASURED = """
import resource, sys, crwalk
crwalk.track(sys.argv[1], out=sys.argv[2], points=sys.argv[3])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""


def _places(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform((0, 0), (853, 479), (count, 2))


def memory() -> Iterator[str]:
    """Of the whole command, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        (points := Path(folder, "given.csv")).write_text(to_csv(["xy", *_places(MANY).tolist()]))
        (frames := Path(folder, "frames")).mkdir()
        for file in list_images(VIDEO)[:FRAMES]:
            shutil.copy(file, frames)
        command = [sys.executable, "-c", MEASURED, frames, Path(folder, "out"), points]
        peak = int(subprocess.check_output(command))
    yield f"| Peak memory of {MANY:,} points at 480p | | {peak / 1e9:.2f} GB | | |"


def starts() -> Iterator[str]:
    frames, encoder = list(map(read_rgb, list_images(VIDEO))), crwalk.load_encoder()

    def follow(first_frames: np.ndarray) -> None:
        tracker, places = crwalk.Tracker(encoder), _places(GROUPS)
        for t, frame in enumerate(frames):
            tracker.step(frame)
            tracker.add_points({i: places[i] for i in np.flatnonzero(first_frames == t)})

    calls = partial(follow, np.arange(GROUPS)), partial(follow, np.zeros(GROUPS))
    times = [seconds / len(frames) for seconds in medians(*calls, rounds=3)]
    yield line(f"A frame of {GROUPS} points that start apart, then together", *times)
