"""The text of `crwalk plan`: what a preset still has to download, store and compute."""

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from rich.filesize import decimal

from crwalk.pipeline.budget import GPU_RATES
from crwalk.pipeline.checks import describe_missing, device_problem, runs_among
from crwalk.pipeline.disk import shortage, total_bytes
from crwalk.pipeline.graph import Job
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.remaining import GpuBudget, Work, elapsed, steps_left, work
from crwalk.pipeline.timing import FlopCounter, Timer
from crwalk.runtime.devices import unusable_gpu
from crwalk.runtime.gpus import visible_gpus
from crwalk.training.cost import step_cost
from crwalk.training.preflight import largest

COUNTED = {"resample": "Parts to resample", "train": "Runs to train", "evaluate": "Evaluations"}
HOUR, PETA = 3600, 1e15


def estimate(plan: Plan, pending: Sequence[Job], gpus: int | None = None) -> Iterator[str]:
    """Yields the text line by line, because the last lines take a while to measure."""
    yield f"Preset {plan.settings.preset}. Sizes and hours are estimates.\n"
    for name, source in plan.sources.items():
        if source:
            yield f"{name}: {source.path or source.origin} (fingerprint {source.id})"
    yield describe_missing(plan) + "\n"
    left = Counter(rule for rule, _ in pending)
    for rule, what in COUNTED.items():
        rules = [each for each in plan.names if each.startswith(rule)]
        total = sum(len(plan.names[each]) for each in rules)
        yield f"{what}: {sum(left[each] for each in rules)} of {total}"
    yield from _disk(plan, pending)
    gpus = gpus or max(len(visible_gpus()), plan.settings.compute.gpus)
    yield from _counted(plan, pending, gpus)
    yield from _timed(plan, pending, gpus)
    if text := shortage(plan, pending):
        yield f"\nThis machine would refuse to start. {text}"


def _counted(plan: Plan, pending: Sequence[Job], gpus: int) -> Iterator[str]:
    compute = plan.settings.compute
    flops, seconds = (work(plan, pending, meter(compute)) for meter in (FlopCounter, GpuBudget))
    if runs := runs_among(plan, pending):
        width = max(map(len, runs))
        yield f"\n{'Run':{width}} {'Steps left':>11} {'PFLOP':>10} {'Memory':>9} {'H100 hours':>11}"
        for name, train in runs.items():
            memory = decimal(step_cost(train, compute).memory)
            hours = compute.gpus * seconds["training"][name] / HOUR
            cost = f"{flops['training'][name] / PETA:10,.1f} {memory:>9} {hours:11,.1f}"
            yield f"{name:{width}} {steps_left(plan.runs[name]):11,} {cost}"
        name = largest(runs, compute)
        memory = decimal(step_cost(runs[name], compute).memory)
        yield f"\nPeak memory of training: {memory} on each device, for {name}"
    yield f"Counted PFLOP: {_by_kind(flops, PETA)}"
    each = {kind: sum(jobs.values()) / HOUR for kind, jobs in seconds.items()}
    hours = compute.gpus * each["training"] + each["evaluation"] + each["adaptation"]
    rates = ", ".join(f"{rate / 1e12:g} in {name}" for name, rate in GPU_RATES.items())
    yield f"GPU hours: {hours:,.1f} on an H100, at these estimated TFLOP/s: {rates}"
    yield f"Wall time on {gpus} x H100: {_duration(elapsed(seconds, gpus, compute))}"


def _timed(plan: Plan, pending: Sequence[Job], gpus: int) -> Iterator[str]:
    compute, runs = plan.settings.compute, runs_among(plan, pending)
    has_gpu = torch.cuda.is_available() or torch.mps.is_available() or unusable_gpu()
    if compute.device != "cpu" and not has_gpu:  # as on a login node, which may run nothing costly
        yield "This machine has no GPU. To time its CPU, add `--set compute.device=cpu`."
        return
    problem, timer = device_problem(runs, compute) if runs else "", Timer(compute)
    if not problem or timer.device.type == "cpu":  # a CPU is timed on one clip
        seconds = work(plan, pending, timer)
        yield f"Hours on {timer.device_name}, one job at a time: {_by_kind(seconds, HOUR)}"
        if timer.device.type == "cuda":
            duration = _duration(elapsed(seconds, gpus, compute))
            yield f"Wall time on {gpus} x {timer.device_name}, as timed here: {duration}"
    if problem:
        yield f"\nThis machine would refuse to start. {problem}"


def _by_kind(left: Work, unit: float) -> str:
    return ", ".join(f"{sum(jobs.values()) / unit:,.2f} of {kind}" for kind, jobs in left.items())


def _duration(seconds: float) -> str:
    hours = seconds / HOUR
    return f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:,.1f} days"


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
