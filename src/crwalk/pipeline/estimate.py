"""The text of `crwalk plan`: what a preset still has to download, store and compute."""

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.filesize import decimal

from crwalk.pipeline.budget import GPU_RATES
from crwalk.pipeline.checks import describe_missing, device_problem, runs_among
from crwalk.pipeline.disk import shortage, total_bytes, video_shape
from crwalk.pipeline.inputs import Job
from crwalk.pipeline.plan import Plan
from crwalk.settings import Train
from crwalk.training.checkpoints import saved_step
from crwalk.training.cost import step_cost
from crwalk.training.preflight import largest
from crwalk.training.timing import FlopCounter, Timer

STAGES = {"resample": "Parts to resample", "train": "Runs to train", "evaluate": "Evaluations"}


class GpuBudget(FlopCounter):
    """Seconds on one GPU, by the precision of each kind of work."""

    def training_step(self, train: Train, alone: bool = False) -> float:
        return super().training_step(train, alone) / GPU_RATES[train.precision]

    def frame(self, *arguments: Any) -> float:
        return super().frame(*arguments) / GPU_RATES["float32"]


def estimate(plan: Plan, pending: Sequence[Job]) -> Iterator[str]:
    """Yields the text line by line, because the last lines take a while to measure."""
    settings, compute = plan.settings, plan.settings.compute
    yield f"Preset {settings.preset}. Sizes and hours are estimates.\n"
    for name, source in plan.sources.items():
        if source:
            yield f"{name}: {source.path or source.origin} (fingerprint {source.id})"
    yield describe_missing(plan) + "\n"
    left = Counter(rule for rule, _ in pending)
    for rule, what in STAGES.items():
        yield f"{what}: {left[rule]} of {len(plan.names[rule])}"
    yield from _disk(plan, pending)

    flops = work(plan, pending, FlopCounter(compute))
    parts = ", ".join(f"{flops[what] / 1e15:,.1f} of {what}" for what in flops)
    yield f"Counted PFLOP: {parts}"
    rates = ", ".join(f"{rate / 1e12:g} in {name}" for name, rate in GPU_RATES.items())
    hours = sum(work(plan, pending, GpuBudget(compute)).values()) / 3600
    yield f"GPU hours: {hours:,.1f}, at these TFLOP/s: {rates}"

    problem = ""
    if runs := runs_among(plan, pending):
        name = largest(runs, compute)
        memory = decimal(step_cost(runs[name], compute).memory)
        yield f"Peak memory of training: {memory} on each device, for {name}"
        problem = device_problem(runs, compute)
    watch = Timer(compute)
    if not problem or watch.device.type == "cpu":  # a CPU is timed on one clip
        seconds = work(plan, pending, watch)
        parts = ", ".join(f"{seconds[what] / 3600:,.2f} of {what}" for what in seconds)
        yield f"Hours on {watch.device_name}, one job at a time: {parts}"
    for text in filter(None, (shortage(plan, pending), problem)):
        yield f"\nThis machine would refuse to start. {text}"


def _disk(plan: Plan, pending: Sequence[Job]) -> Iterator[str]:
    download, data, models, scratch = map(int, total_bytes(plan, pending))
    needed, free = 2 * (data + models) + scratch, shutil.disk_usage(Path.cwd()).free
    yield f"To download: {decimal(download)}"
    yield (
        f"To store: {decimal(needed)} ({decimal(data + models)} of data and models, "
        f"as much again in DVC's cache, and {decimal(scratch)} of scratch)"
    )
    verdict = ", which is NOT enough" if needed > free else ""
    yield f"Free on this disk: {decimal(free)}{verdict}"


def work(plan: Plan, pending: Sequence[Job], meter: FlopCounter | Timer) -> dict[str, float]:
    """The remaining work of each kind, in FLOPs or in seconds according to `meter`."""
    total = dict.fromkeys(("training", "evaluation", "adaptation"), 0.0)
    for rule, name in pending:
        if rule == "train":
            run = plan.runs[name]
            steps = run.config.train.steps - saved_step(run.workdir)
            total["training"] += steps * meter.training_step(run.config.train)
        elif rule == "evaluate" and (network := plan.evaluations[name].model.network):
            config, (frames, height, width) = plan.evaluations[name].config, video_shape(plan, name)
            total["evaluation"] += frames * meter.frame(network, height, width, config.settings)
            if (adapt := config.adapt) and config.train:
                clips = {"clip_length": adapt.clip_length, "batch_size": adapt.batch_size}
                step = meter.training_step(
                    config.train.replace(shortest_cycle=1, **clips), alone=True
                )
                # Each round also encodes the frames in the memory bank again.
                again = (1 + config.settings[0].context) * meter.frame(network, height, width, ())
                total["adaptation"] += frames / adapt.every * (adapt.updates * step + again)
    return total
