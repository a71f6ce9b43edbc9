"""Train one run with one seed."""

import shutil
from pathlib import Path

from crwalk.runtime.errors import InputError
from crwalk.runtime.locks import ORPHAN_WAIT
from crwalk.runtime.processes import processes
from crwalk.runtime.storage import exclusive, file_hash, try_record
from crwalk.runtime.temporary import remove
from crwalk.training.job import PROVENANCE, TrainJob
from crwalk.training.torchrun import train_in_processes


def train(run: TrainJob) -> None:
    if run.config.train.batch_norm == "per_process" and processes() != run.compute.gpus:
        raise InputError(
            f"{run.name} got {processes()} GPUs, but compute.gpus is {run.compute.gpus}. With "
            "batch_norm: per_process the weights depend on that number, so change the setting."
        )
    with exclusive(run.workdir, wait=ORPHAN_WAIT):
        pass  # the training takes the lock itself, once an earlier job has let go of it
    began = try_record(run.workdir / PROVENANCE, "provenance")
    if began and run.earlier and run.set_aside and began["init_sha256"] != file_hash(run.earlier):
        set_aside(run.workdir, run.set_aside)
    train_in_processes(run, processes())


def set_aside(workdir: Path, place: Path) -> None:
    """Let a training start anew. Its checkpoints are kept, in case the new one is no better."""
    with exclusive(workdir, wait=ORPHAN_WAIT):
        pass  # no earlier job is still writing there
    remove(place)
    place.parent.mkdir(exist_ok=True)
    shutil.move(workdir, place)
