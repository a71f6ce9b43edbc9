"""How the cost of a training set of images grows with their number."""

import io
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from multiprocessing import get_context
from pathlib import Path

from PIL import Image

from bench.measure import line

COUNTS, PER_FOLDER = (130_000, 13_000), 1300  # ImageNet has about as many in each class
STAGES = {
    "first": "The first plan, which fingerprints the images",
    "again": "A later plan",
    "store": "Storing all the images",
    "load": "Opening the shards, and drawing 10 batches",
}
SETTINGS = {
    "datasets": {"photos": {"kind": "images"}},
    "photos": "photos",
    "train": {"data": "photos"},
    "only": [],
    "shards": {"size": 32},
}


def growth() -> Iterator[str]:
    """Linear growth gives a ratio of 10 or less. The images are tiny, so overheads show."""
    large, small = map(_measure, COUNTS)
    note = f"CPU time, {COUNTS[0]:,} images against {COUNTS[1]:,}"
    for stage, work in STAGES.items():
        yield line(work, large[stage][0], small[stage][0], note)
        yield line("Its peak memory", large[stage][1], small[stage][1], "With the imports", "MB")


def _measure(count: int) -> dict[str, tuple[float, float]]:
    """Each stage has a process of its own, and so a peak of its own."""
    Image.effect_noise((40, 30), 64).save(image := io.BytesIO(), "JPEG")
    with tempfile.TemporaryDirectory() as folder:
        for n in range(count):
            path = Path(folder, f"photos/{n // PER_FOLDER}/{n}.JPEG")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(image.getvalue())
        # A child's peak memory starts at its parent's, and a fork server is small.
        with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
            return {stage: pool.submit(_cost, stage, folder).result() for stage in STAGES}


def _cost(stage: str, folder: str) -> tuple[float, float]:
    """The seconds, and the process's peak MB."""
    with chdir(folder):
        seconds = _run(stage)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _run(stage: str) -> float:
    """In seconds of CPU time, since with so many small files the clock would time the disk."""
    from crwalk.pipeline import tasks
    from crwalk.pipeline.plan import load_plan

    start = time.process_time()
    plan = load_plan(SETTINGS)
    if stage == "store":
        start = time.process_time()
        for part in plan.assets.set_parts.values():
            tasks.resample(part)
    elif stage == "load":
        from crwalk.training.batches import Batches

        start, [run] = time.process_time(), plan.runs.values()
        batches = Batches(
            run.shard_files, run.config.train, run.config.shards, 0, mixture=run.mixture
        )
        for step in range(10):
            batches[step]
    return time.process_time() - start
