"""How much a job downloads and stores, roughly. Imports no torch."""

from collections.abc import Sequence
from typing import NamedTuple

from crwalk.benchmarks import kind_of
from crwalk.experiments.plan import Plan
from crwalk.forecast.left import Job
from crwalk.runtime.storage import size_of
from crwalk.settings import STRIDE, Network

# In bytes.
ARCHIVE, REPLACEMENTS, WEIGHTS = 1.5e9, 2e9, 150e6
ARCHIVE_SECONDS = 10_000  # 1,000 clips of 10 seconds
BYTES_PER_PIXEL = 0.06  # in a shard, on Kinetics clips at crf 20
PREDICTION = 4000


class Bytes(NamedTuple):
    download: float = 0
    data: float = 0
    models: float = 0
    scratch: float = 0


def total_bytes(plan: Plan, jobs: Sequence[Job]) -> Bytes:
    parts = [Bytes(), *(_bytes(plan, *job) for job in jobs)]
    if not plan.settings.synthetic:
        archives = sum(rule == "download_videos" for rule, _ in jobs)
        parts.append(Bytes(scratch=ARCHIVE * min(archives, plan.settings.compute.archives_on_disk)))
    return Bytes(*map(sum, zip(*parts, strict=True)))


def footage(plan: Plan, name: str) -> tuple[int, int, int]:
    """How many frames an evaluation has, and their height and width."""
    trial, synthetic = plan.evaluations[name].trial, plan.settings.synthetic
    source, kind = plan.sources[trial.benchmark], kind_of(trial.benchmark)
    videos, (frames, height, width) = len(kind.official), kind.footage
    if synthetic and source and source.origin == "generated":
        videos, frames = synthetic.test_videos, synthetic.test_frames
        height, width = synthetic.size, synthetic.size * 3 // 2
    size = trial.all_rules.input_size(height, width, STRIDE)
    return min(videos, trial.videos or videos) * frames, *size


def _bytes(plan: Plan, rule: str, name: str) -> Bytes:
    settings, videos = plan.settings, plan.sources.get("videos")
    if rule == "download_videos" and videos and videos.origin == "remote":
        return Bytes(ARCHIVE)
    if rule == "download_replacements":
        return Bytes(REPLACEMENTS, scratch=REPLACEMENTS)
    if rule == "download_weights":
        return Bytes(WEIGHTS, WEIGHTS)
    if rule == "download_benchmark":
        name = plan.supply.benchmarks[name].source
        source = plan.sources[name]
        assert source
        if source.origin == "remote":
            return Bytes(kind_of(name).download, kind_of(name).download)
        return Bytes(data=sum(map(size_of, source.archives)))
    if rule == "resample" and videos and videos.origin != "absent":
        seconds = float(ARCHIVE_SECONDS)
        if videos.path:
            seconds *= videos.size / videos.parts / ARCHIVE
        elif settings.synthetic:
            seconds = settings.synthetic.train_videos * settings.synthetic.train_seconds
        rates = plan.supply.rates
        return Bytes(data=seconds * sum(rates) * settings.shards.size**2 * BYTES_PER_PIXEL)
    if rule == "train":
        weights = weight_bytes(plan.runs[name].recipe.train)
        kept = weights * (1 + settings.snapshots)
        return Bytes(models=kept, scratch=kept + 2 * 3 * weights)  # two checkpoints, with moments
    if rule == "evaluate":
        return Bytes(scratch=PREDICTION * footage(plan, name)[0])
    return Bytes()


def weight_bytes(network: Network) -> float:
    """Each stage has four times the weights of the one before."""
    per_square = {10: 14, 18: 32, 50: 72}[network.depth]  # of the stage's width
    return 4 * per_square * network.width**2 * sum(4**stage for stage in range(network.stages))
