"""Write a training's provenance, and export its finished files."""

import hashlib

import torch

from crwalk.data.clips import Batches
from crwalk.encoders.weights import save_weights
from crwalk.media.text import to_csv
from crwalk.runtime.console import log
from crwalk.runtime.devices import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance import environment
from crwalk.runtime.storage import copy, file_hash, read_record, write_record, write_text
from crwalk.training.fine_tuning import load_init
from crwalk.training.history import History
from crwalk.training.job import LOG, MODEL, PROVENANCE, SKIPPED, TrainJob, snapshot_name
from crwalk.training.state import TrainState


def claim(run: TrainJob) -> None:
    """Refuse to continue, or to replace, what other settings produced."""
    identity = run.config.identity()
    for folder in (run.out, run.workdir):
        if (folder / PROVENANCE).exists():
            before = read_record(folder / PROVENANCE, "provenance")["identity"]
            differences = [
                f"{key} was {before.get(key, 'the default')}, is {identity.get(key, 'the default')}"
                for key in sorted(before | identity)
                if before.get(key) != identity.get(key)
            ]
            if differences:
                raise InputError(
                    f"{folder} holds a run with other settings ({'; '.join(differences)}). "
                    "Choose another folder."
                )


def record_start(run: TrainJob, batches: Batches, device: torch.device, processes: int) -> None:
    """Record the data, the code and the machine, each time that training starts or resumes."""
    index = hashlib.sha256()
    for shard in batches.shards:
        index.update(shard.offsets.tobytes() + shard.frames.tobytes())
    counts = {"videos": batches.videos, "skipped": len(batches.skipped)}
    log.info("%s: training on %d videos; %d skipped.", run.name, *counts.values())
    write_text(run.workdir / SKIPPED, to_csv([("video", "reason"), *batches.skipped]))
    record = {
        "identity": run.config.identity(),
        "settings": run.config.model_dump(mode="json"),
        "data": {"fingerprint": run.config.data, "index_sha256": index.hexdigest(), **counts},
        **environment(describe(device)),
        "processes": processes,
    }
    if init := run.config.train.init:
        record["init_sha256"] = load_init(init).sha256
        log.info("%s: starting from %s, whose architecture replaces the settings'.", run.name, init)
    write_record(run.workdir / PROVENANCE, "provenance", record)


def export(run: TrainJob, state: TrainState, history: History, processes: int) -> None:
    """The model is written last, so if it exists then the other files do too."""
    save_weights(run.workdir / MODEL, state.phi.spec, state.weights)
    history.write(run.out / LOG)
    record = read_record(run.workdir / PROVENANCE, "provenance")
    if "commit" not in record:  # earlier releases recorded the code only beside the finished model
        unknown: dict[str, object] = {
            "commit": None,
            "python": None,
            "libraries": {},
            "device": "unknown",
        }
        has_record = (run.out / PROVENANCE).exists()
        record = read_record(run.out / PROVENANCE, "provenance") if has_record else record | unknown
    record.setdefault("processes", processes)
    record["weights_sha256"] = file_hash(run.workdir / MODEL)
    write_record(run.out / PROVENANCE, "provenance", record)
    for name in (*map(snapshot_name, range(1, run.config.snapshots + 1)), SKIPPED, MODEL):
        copy(run.workdir / name, run.out / name)
