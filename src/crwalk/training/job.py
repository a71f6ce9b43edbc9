"""The description of one training job. This module imports no torch."""

import signal
from pathlib import Path
from typing import Any

from crwalk.runtime.errors import InputError
from crwalk.settings.datasets import Kind
from crwalk.settings.fields import Section
from crwalk.settings.preset import Compute
from crwalk.settings.shards import Shards
from crwalk.settings.training import FROM_INIT, Train

MODEL, LOG, SKIPPED, PROVENANCE = "model.safetensors", "log.csv", "skipped.csv", "provenance.json"
DESCRIPTION = "run.json"  # of a run on several GPUs, beside its checkpoints

# Any of these saves a checkpoint, and the first two also stop the run. Windows has no SIGUSR1.
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
SIGNALS = (*STOP_SIGNALS, signal.SIGUSR1) if hasattr(signal, "SIGUSR1") else STOP_SIGNALS


def snapshot_name(number: int) -> str:
    return f"snapshot-{number}.safetensors"


def file_names(snapshots: int) -> list[str]:
    """What a finished training leaves."""
    return [MODEL, LOG, SKIPPED, PROVENANCE, *map(snapshot_name, range(1, snapshots + 1))]


def is_small(train: Train) -> bool:
    """Whether a step takes under a gigabyte or so, going by its pixels and channels."""
    channels = train.width * (4 if train.depth == 50 else 1)
    return train.pixels_per_step * channels < 2**26


def check_batch_size(name: str, train: Train, gpus: int) -> None:
    if train.batch_size % (parts := gpus * train.accumulate):
        below = train.batch_size // parts * parts
        near = " or ".join(str(size) for size in (below, below + parts) if size)
        passes = f" with accumulate: {train.accumulate}" if train.accumulate > 1 else ""
        raise InputError(
            f"{name}: a batch_size of {train.batch_size} does not divide over compute.gpus: "
            f"{gpus}{passes}. Make it {near}, or change the number of GPUs."
        )


def gains_by_compiling(train: Train) -> bool:
    """A small step is replayed as a CUDA graph, and the user's code may not compile."""
    return not (is_small(train) or train.objective or train.backbone)


class TrainConfig(Section):
    """Everything that decides the trained weights."""

    train: Train
    shards: Shards
    data: str  # which training sets in which shares, wherever they lie
    seed: int
    snapshots: int
    processes: int = 1  # that each keep BatchNorm statistics of their own
    init: str | None = None  # which starting weights, wherever they lie, or which earlier stage

    def identity(self) -> dict[str, Any]:
        """The settings that differ from their defaults, as one flat mapping."""
        shards = self.shards.changes(
            "max_skipped", *([] if self.train.fps == "inf" else ["still_fps"])
        )
        train = self.train.changes("data")
        if self.train.init or self.init:  # the weights decide the architecture
            train = self.train.changes("data", *FROM_INIT) | {"init": self.init}
        return {
            **{f"train.{key}": value for key, value in train.items()},
            **{f"shards.{key}": value for key, value in shards.items()},
            **self.model_dump(include={"data", "seed", "snapshots"}),
            **({"processes": self.processes} if self.processes > 1 else {}),
        }

    def snapshot_step(self, number: int) -> int:
        """Snapshots 1 to n divide the training into equal parts."""
        return max(1, self.train.steps * number // (self.snapshots + 1))


class Share(Section):
    """One training set of a run."""

    kind: Kind
    fingerprint: str
    chance: float  # that a clip is drawn from it
    parts: int  # how many of the run's shard files are its


class TrainJob(Section):
    name: str
    config: TrainConfig
    compute: Compute
    shard_files: tuple[Path, ...]
    mixture: tuple[Share, ...] = ()  # in the order of those files; empty for one set of videos
    earlier: Path | None = None  # the weights of the stage before, which replace `train.init`
    workdir: Path  # checkpoints and the live log; kept after success
    set_aside: Path | None = None  # for checkpoints that began from other weights of `earlier`
    out: Path
    init_fingerprint: str = ""  # of the file that `train.init` named when the job was planned
    is_keyed: bool = False  # the names of its folders vouch for what they hold
    may_continue: bool = False  # `out` may hold the same run with fewer steps

    @property
    def files(self) -> list[Path]:
        return [self.out / name for name in file_names(self.config.snapshots)]

    @property
    def shares_gpu(self) -> bool:
        """Nothing is known of the memory that the user's code or starting weights need."""
        train = self.config.train
        return is_small(train) and not (train.objective or train.backbone or train.init)
