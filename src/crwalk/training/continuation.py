"""Let a finished `crwalk train` go on for more steps."""

from collections.abc import Mapping
from typing import Any

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import copy, try_record
from crwalk.settings.training import Train
from crwalk.training.checkpoints import saved_step
from crwalk.training.job import MODEL, PROVENANCE, TrainConfig, TrainJob, snapshot_name

STEPS = "train.steps"


def is_shorter(before: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Whether two identities differ only in that `before` has fewer steps."""
    is_alike = public({**before, STEPS: 0}) == public({**now, STEPS: 0})
    return is_alike and _steps(before) < _steps(now)


def prepare_continuation(run: TrainJob) -> TrainJob:
    """If the folder holds this run with fewer steps, keep that model and allow more steps."""
    finished = try_record(run.out / PROVENANCE, "provenance")
    if not (finished and is_shorter(finished["identity"], run.config.identity())):
        return run
    steps, schedule = _steps(finished["identity"]), run.config.train.schedule
    if schedule != "constant":
        raise InputError(
            f"{run.out} holds this run after {steps:,} steps. It cannot go on, because the "
            f"{schedule} schedule depends on the number of steps. Choose another folder, and to "
            f"start from its weights, give --init {run.out / MODEL}."
        )
    if saved_step(run.workdir) < steps:
        raise InputError(
            f"{run.out} holds this run after {steps:,} steps, but its checkpoint in {run.workdir} "
            f"is gone. Choose another folder, and give --init {run.out / MODEL}."
        )
    if not (kept := run.out / f"model-{steps}.safetensors").exists():
        copy(run.out / MODEL, kept)
    log.info("Going on after step %d, whose weights are kept as %s.", steps, kept)
    return run.replace(may_continue=True)


def snapshot_steps(run: TrainJob) -> dict[str, int] | None:
    """Of a continued run, in which a snapshot that is due before its start stays as it was."""
    finished = try_record(run.out / PROVENANCE, "provenance") or {}
    if not run.may_continue:
        return finished.get("snapshot_steps")
    before, steps = TrainConfig.model_validate(finished["settings"]), {}
    for number in range(1, run.config.snapshots + 1):
        name, step = snapshot_name(number), run.config.snapshot_step(number)
        if step <= before.train.steps:
            step = finished.get("snapshot_steps", {}).get(name, before.snapshot_step(number))
        steps[name] = step
    return steps


def _steps(identity: Mapping[str, Any]) -> int:
    return identity.get(STEPS, Train().steps)
