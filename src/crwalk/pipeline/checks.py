"""Checks that fail in the first minute, where a job would otherwise fail after days."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from pydantic_core import to_json

from crwalk.evaluation.scoring import find_predictions, open_benchmark
from crwalk.pipeline import disk
from crwalk.pipeline.graph import Job
from crwalk.pipeline.own_code import try_own_code
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.sources import advice
from crwalk.runtime.errors import InputError
from crwalk.runtime.gpus import reserve_gpus, visible_gpus
from crwalk.settings.datasets import VIDEOS, shares
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.job import check_batch_size, is_small

KINETICS_SECONDS = 10
WAY_OUT = "To start all the same, set compute.preflight: false."


def runs_among(plan: Plan, jobs: Sequence[Job]) -> dict[str, Train]:
    """The trainings among `jobs`, in the plan's order, so that messages name `main` first."""
    return {name: run.config.train for name, run in plan.runs.items() if ("train", name) in jobs}


def check_settings(plan: Plan) -> None:
    """Refuse settings that could not work on any machine."""
    compute = plan.settings.compute
    unfinished = (run for run in plan.runs.values() if not all(map(Path.exists, run.files)))
    runs = {run.name: run.config.train for run in unfinished}
    if not re.fullmatch(r"auto|(cpu|mps|cuda)(:\d+)?", compute.device):
        raise InputError(
            f"compute.device should be auto, cuda, mps or cpu, got '{compute.device}'."
        )
    if re.fullmatch(r"cuda:0*[1-9]\d*", compute.device):
        raise InputError(
            f"compute.device cannot be {compute.device}, because each job sees only its own GPUs. "
            f"Set it to cuda, and start with CUDA_VISIBLE_DEVICES={compute.device[5:]}."
        )
    if runs and compute.gpus > 1 and compute.device.startswith("mps"):
        raise InputError("MPS is one device, so compute.gpus must be 1.")
    for name, train in runs.items():
        check_batch_size(name, train, compute.gpus)
        seconds = _video_seconds(plan) if VIDEOS in shares(train.data) else None
        if seconds and train.fps != "inf" and train.clip_length - 1 > seconds * train.fps:
            raise InputError(
                f"{name}: {train.clip_length} frames at {train.fps:g} fps do not fit in videos of "
                f"{seconds:g} seconds. Lower clip_length or raise fps."
            )


def _video_seconds(plan: Plan) -> float | None:
    """The length of the training videos, where it is known without opening them."""
    videos, synthetic = plan.sources.get("videos"), plan.settings.synthetic
    if videos and videos.origin == "generated" and synthetic:
        return synthetic.train_seconds
    is_kinetics = videos and any("kinetics" in str(file.url) for file in videos.downloads)
    return KINETICS_SECONDS if is_kinetics else None


def check_machine(plan: Plan, jobs: Sequence[Job], trains_here: bool) -> None:
    if not plan.settings.compute.preflight:
        return
    if shortage := disk.shortage(plan, jobs):
        raise InputError(f"{shortage} {WAY_OUT}")
    runs = runs_among(plan, jobs)
    if stored := [old for name in runs if (old := plan.superseded(name))]:
        raise InputError(
            f"This would train {', '.join(stored)} again, in another precision. To keep them, set "
            f"presets.paper.train.precision: float32. {WAY_OUT}"
        )
    _check_predictions(plan, jobs)
    try_own_code(plan, jobs)
    if trains_here and runs and (problem := device_problem(runs, plan.settings.compute)):
        raise InputError(f"{problem}\n{WAY_OUT}")


def _check_predictions(plan: Plan, jobs: Sequence[Job]) -> None:
    """That another program's cover every video, where the benchmark is here already."""
    for each in (plan.evaluations[name] for rule, name in jobs if rule == "evaluate"):
        given, data = each.model.predictions, each.benchmark.location
        if not (given and given.location and data and Path(data).exists()):
            continue
        opened = open_benchmark(each.config.kind, Path(data), each.config.videos)
        try:
            folder = find_predictions(opened, Path(given.location))
            opened.require(opened.videos, partial(opened.prediction_path, folder), "predictions")
        except InputError as error:
            raise InputError(f"{given.source}: {error}") from None


def device_problem(runs: Mapping[str, Train], compute: Compute) -> str:
    """Why a step of the largest run fails on this machine, or an empty string."""
    gpus = visible_gpus()
    if 0 < len(gpus) < compute.gpus:
        return f"compute.gpus is {compute.gpus}, and {len(gpus)} are visible."
    is_plain = compute.device == "cpu" or (compute.device == "auto" and not gpus)
    if is_plain and compute.compile is not True and all(map(is_small, runs.values())):
        return ""  # nothing can be lacking, and importing torch would be the whole cost
    with reserve_gpus(1) as devices:
        done = subprocess.run(
            [sys.executable, "-m", "crwalk.training.preflight"],
            input=to_json((runs, compute)), stderr=subprocess.PIPE,
            env=os.environ | ({"CUDA_VISIBLE_DEVICES": devices[0]} if devices else {}),
        )  # fmt: skip
    said = done.stderr.decode(errors="replace").rpartition("error: ")[2].strip()
    if done.returncode:
        return said or f"A trial step ended with status {done.returncode}."
    return ""


def describe_missing(plan: Plan) -> str:
    """One message about all the data and weights whose scores will be missing."""
    settings, missing = plan.settings, [name for name, found in plan.sources.items() if not found]
    if not missing:
        return ""
    lines = [f"These will not be run: {', '.join(missing)}."]
    for name in missing if settings.download else ():
        declared = settings.baselines.get(name) or getattr(settings.sources, name, None)
        lines.append(f"  {name}: get {(declared and declared.by_hand) or 'it by hand'}.")
    if not settings.download:
        lines.append("This preset downloads nothing, unless it is given `--config download=true`.")
    return "\n".join([*lines, advice(settings, "NAME")])
