"""Estimate how much each job downloads and stores, and compare that with the free space."""

import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rich.filesize import decimal

from crwalk.pipeline.assets import Part
from crwalk.pipeline.budget import parameters
from crwalk.pipeline.graph import Job
from crwalk.pipeline.plan import Plan
from crwalk.runtime.storage import size_of
from crwalk.settings.training import STRIDE, Network

# In bytes.
ARCHIVE, REPLACEMENTS, WEIGHTS = 1.5e9, 2e9, 150e6
ARCHIVE_SECONDS = 10_000  # 1,000 clips of 10 seconds
BYTES_PER_PIXEL = 0.06  # in a shard, on Kinetics clips at crf 20
STILL_BYTES_PER_PIXEL = 0.3  # the same, on photographs
PREDICTION, PHOTOGRAPH = 4000, 110e3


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


def video_shape(plan: Plan, name: str) -> tuple[int, int, int]:
    """How many frames an evaluation has, and their height and width."""
    config, synthetic = plan.evaluations[name].config, plan.settings.synthetic
    source, kind = plan.sources[config.benchmark], config.kind
    videos, (frames, height, width) = len(kind.official), kind.video_shape
    if not videos and source and source.path and not source.archives:
        videos = len(kind(source.path).videos)
    if synthetic and source and source.origin == "generated":
        videos, frames = synthetic.test_videos, synthetic.test_frames
        height, width = synthetic.size, synthetic.size * 3 // 2
    size = config.with_size.input_size(height, width, STRIDE)
    return min(videos, config.videos or videos) * frames, *size


def _bytes(plan: Plan, rule: str, name: str) -> Bytes:
    settings, videos = plan.settings, plan.sources.get("videos")
    if rule == "download_videos" and videos and videos.origin == "remote":
        return Bytes(download=ARCHIVE)
    if rule == "download_replacements":
        return Bytes(download=REPLACEMENTS, scratch=REPLACEMENTS)
    if rule == "download_weights":
        return Bytes(download=WEIGHTS, data=WEIGHTS)
    if rule == "download_benchmark":
        asset = plan.assets.benchmarks[name]
        source = plan.sources[asset.source]
        assert source
        if source.origin == "remote":
            return Bytes(download=asset.kind.download, data=asset.kind.download)
        return Bytes(data=sum(map(size_of, source.archives)))
    if rule in ("resample", "resample_set"):
        part = plan.assets.parts.get(name) or plan.assets.set_parts[name]
        return Bytes(data=_shard_bytes(plan, part))
    if rule == "train":
        weights = weight_bytes(plan.runs[name].config.train)
        kept = weights * (1 + settings.snapshots)
        return Bytes(models=kept, scratch=kept + 2 * 3 * weights)  # two checkpoints, with moments
    if rule == "evaluate":
        return Bytes(scratch=PREDICTION * video_shape(plan, name)[0])
    return Bytes()


def _shard_bytes(plan: Plan, part: Part) -> float:
    settings, source = plan.settings, plan.sources[part.videos.source]
    if not source or source.origin == "absent":
        return 0
    if part.kind == "images":
        images = source.count or source.size / PHOTOGRAPH
        return images / source.parts * settings.shards.size**2 * STILL_BYTES_PER_PIXEL
    seconds = float(ARCHIVE_SECONDS)
    if source.path:
        seconds *= source.size / source.parts / ARCHIVE
    elif settings.synthetic:
        seconds = settings.synthetic.train_videos * settings.synthetic.train_seconds
    return seconds * sum(part.shard_files) * settings.shards.size**2 * BYTES_PER_PIXEL


def weight_bytes(network: Network) -> float:
    """Planning builds no backbone of the user's, so that counts as a usual download."""
    return WEIGHTS if network.backbone else 4 * parameters(network)


def shortage(plan: Plan, jobs: Sequence[Job]) -> str:
    """A message if a disk is too small, or an empty string. Each folder may have its own disk."""
    paths, needed = plan.paths, total_bytes(plan, jobs)
    disks = defaultdict[int, dict[Path, float]](dict)
    folders = {paths.data: needed.data, paths.models: needed.models, paths.scratch: needed.scratch}
    for folder, size in folders.items():
        disks[_existing(folder).stat().st_dev][folder] = size
    for sizes in disks.values():
        largest = max(sizes, key=lambda folder: sizes[folder])
        total, free = int(sum(sizes.values())), shutil.disk_usage(_existing(largest)).free
        if total > free:
            return (
                f"The disk of {largest} has {decimal(free)} free, and needs about {decimal(total)} "
                "before DVC's cache. Link that folder to a larger disk, or choose a smaller preset."
            )
    return ""


def _existing(folder: Path) -> Path:
    return next(filter(Path.exists, (folder, *folder.parents)))
