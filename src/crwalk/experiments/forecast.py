"""What a preset still has to download, store and compute."""

import shutil
from collections import Counter, defaultdict
from pathlib import Path

from rich.filesize import decimal

from crwalk.benchmarks.layout import LAYOUTS
from crwalk.experiments.jobs import Job
from crwalk.experiments.plan import Plan
from crwalk.experiments.prune import size_of
from crwalk.experiments.sources import describe_missing
from crwalk.experiments.timing import Stopwatch, weight_bytes
from crwalk.experiments.workflow import TARGETS
from crwalk.training.checkpoints import saved_step

# Rough sizes in bytes. Only DAVIS's is published.
ARCHIVE, REPLACEMENTS, WEIGHTS = 1.5e9, 2e9, 150e6
BENCHMARK = {"davis": 832_766_765, "jhmdb": 4e9, "vip": 4e9}
ARCHIVE_SECONDS = 10_000  # 1,000 clips of 10 seconds
BYTES_PER_PIXEL = 0.06  # in a shard, on Kinetics clips at crf 20
# Frames in a video, and their height and width.
VIDEO = {"davis": (67, 480, 854), "jhmdb": (34, 240, 320), "vip": (55, 560, 560)}
PREDICTION = 4000


def forecast(plan: Plan, timed: bool = True) -> str:
    settings = plan.settings
    pending = plan.jobs.pending(plan.jobs.outputs(*TARGETS["all"]))
    left, total = (Counter(job.rule for job in jobs) for jobs in (pending, plan.jobs.of()))
    lines = [f"Preset {settings.preset}. Sizes and hours are estimates.", ""]
    for name, source in plan.sources.items():
        if source:
            lines.append(f"{name}: {source.path or source.origin} (fingerprint {source.id})")
    lines += [describe_missing(settings, plan.sources), ""]
    for what, rule in (
        ("Parts to resample", "resample"),
        ("Runs to train", "train"),
        ("Evaluations", "evaluate"),
    ):
        lines.append(f"{what}: {left[rule]} of {total[rule]}")

    watch = Stopwatch(settings.compute)
    download, versioned, scratch = (
        sum(s) for s in zip((0, 0, 0), *(_bytes(plan, job) for job in pending), strict=True)
    )
    if not settings.synthetic:
        scratch += ARCHIVE * min(left["download_videos"], settings.compute.archives_on_disk)
    needed, free = 2 * versioned + scratch, shutil.disk_usage(Path.cwd()).free
    lines += [
        f"To download: {decimal(int(download))}",
        f"To store: {decimal(int(needed))} ({decimal(int(versioned))} of data and models, "
        f"as much again in DVC's cache, and {decimal(int(scratch))} of scratch)",
        f"Free on this disk: {decimal(free)}" + (", which is NOT enough" if needed > free else ""),
    ]
    if timed:
        hours = defaultdict[str, float](float)
        for job in pending:
            hours[job.rule] += _seconds(plan, job, watch) / 3600
        lines.append(
            f"Hours on {watch.device_name}, one job at a time: {hours['train']:,.2f} of training "
            f"and {hours['evaluate']:,.2f} of evaluation"
        )
    return "\n".join(lines)


def _bytes(plan: Plan, job: Job) -> tuple[float, float, float]:
    """To download, to keep under DVC, and to keep in scratch."""
    settings, name = plan.settings, job.name.rpartition("-")[0]
    source = plan.sources.get(name) or plan.sources["videos"]
    assert source
    remote = source.origin == "remote"
    if job.rule == "download_videos":
        return ARCHIVE * remote, 0, 0
    if job.rule == "download_replacements":
        return REPLACEMENTS, 0, REPLACEMENTS
    if job.rule == "download_weights":
        return WEIGHTS, WEIGHTS, 0
    if job.rule == "download_benchmark":
        size = BENCHMARK[name] if remote else sum(map(size_of, source.archives))
        return size * remote, size, 0
    if job.rule == "resample":
        seconds = float(ARCHIVE_SECONDS)
        if source.path:
            seconds *= size_of(source.path) / source.parts / ARCHIVE
        elif settings.synthetic:
            seconds = settings.synthetic.train_videos * settings.synthetic.train_seconds
        rates = {settings.shards.rate(train) for train in settings.runs.values()}
        return 0, seconds * sum(rates) * settings.shards.size**2 * BYTES_PER_PIXEL, 0
    if job.rule == "train":
        weights = weight_bytes(plan.trainings.runs[job.name].recipe.train.network)
        kept = weights * (1 + settings.snapshots)
        return 0, kept, kept + 2 * 3 * weights  # two checkpoints, each with Adam's moments
    if job.rule == "evaluate":
        return 0, 0, PREDICTION * _footage(plan, job)[0]
    return 0, 0, 0


def _footage(plan: Plan, job: Job) -> tuple[int, int, int]:
    """How many frames an evaluation has, and their height and width."""
    trial, synthetic = plan.evaluations.trials[job.name], plan.settings.synthetic
    source = plan.sources[trial.benchmark]
    videos, (frames, height, width) = LAYOUTS[trial.benchmark].videos, VIDEO[trial.benchmark]
    if synthetic and source and source.origin == "generated":
        videos, frames = synthetic.test_videos, synthetic.test_frames
        height, width = synthetic.size, synthetic.size * 3 // 2
    return min(videos, trial.videos or videos) * frames, trial.size or height, trial.size or width


def _seconds(plan: Plan, job: Job, watch: Stopwatch) -> float:
    if job.rule == "train":
        run = plan.trainings.runs[job.name]
        steps = run.recipe.train.steps - saved_step(run.state)
        return steps * watch.training_step(run.recipe.train) / plan.settings.compute.gpus
    if job.rule != "evaluate":
        return 0
    trial, main = plan.evaluations.trials[job.name], plan.settings.runs["main"]
    frames, height, width = _footage(plan, job)
    seconds = watch.frame(main.network, height, width, trial.settings)
    if adapt := trial.adapt:
        step = watch.training_step(
            main.but(clip_length=adapt.clip_length, batch_size=adapt.batch_size, shortest_cycle=1)
        )
        seconds += step * adapt.updates / adapt.every
    return frames * seconds
