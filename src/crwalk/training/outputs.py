"""Write a training's provenance, and export its finished files."""

import hashlib
from typing import Any

import torch

from crwalk.encoders.weights import save_weights
from crwalk.runtime.console import log
from crwalk.runtime.devices import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.privacy import public
from crwalk.runtime.provenance.code import environment
from crwalk.runtime.provenance.records import shard_codes
from crwalk.runtime.storage import (
    copy,
    file_hash,
    read_record,
    try_record,
    write_record,
    write_text,
)
from crwalk.runtime.text import to_csv
from crwalk.training.batches import Batches
from crwalk.training.continuation import is_shorter, snapshot_steps
from crwalk.training.earlier_formats import with_code
from crwalk.training.fine_tuning import load_init
from crwalk.training.history import History
from crwalk.training.job import LOG, MODEL, PROVENANCE, SKIPPED, TrainJob, snapshot_name
from crwalk.training.state import TrainState


def check_folders(run: TrainJob) -> None:
    """Refuse to continue, or to replace, what other settings produced."""
    identity = public(run.config.identity())
    for folder in () if run.is_keyed else (run.out, run.workdir):
        if (folder / PROVENANCE).exists():
            before = public(read_record(folder / PROVENANCE, "provenance")["identity"])
            differences = [
                f"{key} was {before.get(key, 'the default')}, is {identity.get(key, 'the default')}"
                for key in sorted(before | identity)
                if before.get(key) != identity.get(key)
            ]
            if differences and not (run.may_continue and is_shorter(before, identity)):
                raise InputError(
                    f"{folder} holds a run with other settings ({'; '.join(differences)}). "
                    "Choose another folder."
                )


def record_start(
    run: TrainJob, batches: Batches, device: torch.device, processes: int, step: int
) -> None:
    """Record the data, the code and the machine, each time that training starts or resumes."""
    index = hashlib.sha256()
    for shard in (shard for each in batches.sets for shard in each.shards):
        index.update(shard.offsets.tobytes() + shard.frames.tobytes())
    counts = {"videos": batches.videos, "skipped": len(batches.skipped)}
    log.info("%s: training on %d videos; %d skipped.", run.name, *counts.values())
    write_text(run.workdir / SKIPPED, to_csv([("video", "reason"), *batches.skipped]))
    made_by = environment("train", describe(device))
    made_by["processes"] = processes
    made_by["code"] += shard_codes(run.shard_files)
    record: dict[str, Any] = {
        "identity": public(run.config.identity()),
        "settings": public(run.config.model_dump(mode="json")),
        "data": {"fingerprint": run.config.data, "index_sha256": index.hexdigest(), **counts},
        **made_by,
    }
    if run.mixture:
        sets = zip(run.mixture, batches.sets, strict=True)
        record["data"]["sets"] = [dict(share) | {"count": each.videos} for share, each in sets]
    if earlier := _earlier_parts(try_record(run.workdir / PROVENANCE, "provenance"), step, made_by):
        record["resumed_from"] = earlier
    if init := run.config.train.init:
        record["init_sha256"] = load_init(run.config.train).sha256
        log.info("%s: starting from %s, whose architecture replaces the settings'.", run.name, init)
    write_record(run.workdir / PROVENANCE, "provenance", record)


def _earlier_parts(
    record: dict[str, Any] | None, step: int, made_by: dict[str, Any]
) -> list[dict[str, Any]]:
    """What made the steps before `step`, where that differs from `made_by`."""
    if not record:
        return []
    last = {key: record[key] for key in made_by if key in record} | {"until_step": step}
    parts, start = [], 0
    for part in (*record.get("resumed_from", ()), last):
        if start < step:  # a start that reached no checkpoint has left nothing
            start = min(part["until_step"], step)
            parts.append(part | {"until_step": start})
    if parts and parts[-1] == made_by | {"until_step": step}:
        parts.pop()
    return parts


def export(run: TrainJob, state: TrainState, history: History, processes: int) -> None:
    """The model is written last, so if it exists then the other files do too."""
    save_weights(run.workdir / MODEL, state.encoder.config, state.weights)
    history.write(run.out / LOG)
    record = with_code(read_record(run.workdir / PROVENANCE, "provenance"), run.out / PROVENANCE)
    if steps := snapshot_steps(run):
        record["snapshot_steps"] = steps
    record.setdefault("processes", processes)
    record["weights_sha256"] = file_hash(run.workdir / MODEL)
    snapshots = [snapshot_name(number) for number in range(1, run.config.snapshots + 1)]
    record["snapshots_sha256"] = {name: file_hash(run.workdir / name) for name in snapshots}
    write_record(run.out / PROVENANCE, "provenance", record)
    for name in (*snapshots, SKIPPED, MODEL):
        copy(run.workdir / name, run.out / name)
