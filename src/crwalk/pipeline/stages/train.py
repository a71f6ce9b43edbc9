"""Train one run with one seed."""

from crwalk.runtime.errors import InputError
from crwalk.runtime.locks import ORPHAN_WAIT
from crwalk.runtime.processes import processes
from crwalk.runtime.storage import exclusive
from crwalk.training.job import TrainJob
from crwalk.training.torchrun import train_in_processes


def train(run: TrainJob) -> None:
    if run.config.train.batch_norm == "per_process" and processes() != run.compute.gpus:
        raise InputError(
            f"{run.name} got {processes()} GPUs, but compute.gpus is {run.compute.gpus}. With "
            "batch_norm: per_process the weights depend on that number, so change the setting."
        )
    with exclusive(run.workdir, wait=ORPHAN_WAIT):
        pass  # the training takes the lock itself, once an earlier job has let go of it
    train_in_processes(run, processes())
