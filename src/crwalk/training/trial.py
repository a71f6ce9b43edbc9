"""Try the user's code as the jobs will run it, before any of them starts."""

import pickle
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from crwalk.encoders.encoder import load_encoder
from crwalk.encoders.tensors import tensors_of
from crwalk.encoders.weights import save_weights
from crwalk.runtime.console import log, warn_once
from crwalk.runtime.errors import InputError, TargetError
from crwalk.runtime.temporary import temporary_folder
from crwalk.settings.evaluation import Adapt
from crwalk.settings.preset import Compute, Settings
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.adaptation import Adapter
from crwalk.training.fine_tuning import initial_encoder, with_init_network
from crwalk.training.job import DESCRIPTION, MODEL
from crwalk.training.objectives import BY_NODES, walk_class
from crwalk.training.rehearsal import PROBLEM, rehearse
from crwalk.training.torchrun import torchrun

CLIPS = 2  # in each pass: the fewest that give each clip a negative
MOST = 2  # processes, and passes of a step
FRAME = (99, 141, 3)  # which no stride divides, as is usual on a benchmark


def try_run(name: str, train: Train, settings: Settings, adapt: Adapt | None = None) -> None:
    """Rehearse the training, load its weights, encode a frame, and with `adapt` adapt to it."""
    with temporary_folder() as temporary, _naming_setting(name, train, settings.train):
        folder = Path(temporary)
        if train.init in settings.runs:
            train = _from_untrained_stage(name, train, settings, folder / "earlier.safetensors")
        _rehearse(with_init_network(train), settings.compute, folder)
        if train.nodes != "patches" and not issubclass(walk_class(train), BY_NODES[train.nodes]):
            warn_once(f"The objective of the run {name} takes the place of nodes: {train.nodes}.")
        frame = np.random.default_rng(0).integers(256, size=FRAME, dtype=np.uint8)
        encoder = load_encoder(folder / MODEL, device="cpu", backbone=train.backbone)
        encoder.encode(frame)
        if adapt:
            Adapter(encoder, adapt.replace(updates=1), train).learn([frame] * adapt.clip_length)


def _from_untrained_stage(name: str, train: Train, settings: Settings, file: Path) -> Train:
    """The earlier stage is not trained yet, so its first weights stand for its last."""
    earlier = initial_encoder(settings.without_stages(str(train.init)), 0)
    save_weights(file, earlier.config, tensors_of(earlier))
    try:
        return with_init_network(train.replace(init=str(file)))
    except TargetError:
        raise
    except InputError as error:
        problem = str(error).replace(str(file), f"the run {train.init}")
        raise InputError(f"runs.{name}.backbone does not fit its init: {problem}") from None


def _rehearse(train: Train, compute: Compute, folder: Path) -> None:
    processes, passes = min(compute.gpus, MOST), min(train.accumulate, MOST)
    clips = min(CLIPS, max(1, train.batch_size // (compute.gpus * train.accumulate)))
    small = train.replace(batch_size=clips * passes * processes, accumulate=passes)
    on_cpu = Compute(recompute=compute.recompute, compile=False)
    if processes == 1:
        rehearse(small, on_cpu, folder)
        return
    (folder / DESCRIPTION).write_bytes(pickle.dumps((small, on_cpu)))
    command = torchrun("crwalk.training.rehearsal", folder, processes)
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True, errors="replace")
    if done.returncode:
        said, problem = done.stderr.partition("error: ")[0], folder / PROBLEM
        log.error("%s", said.rstrip() if problem.exists() else done.stderr.rstrip())
        if problem.exists():
            raise TargetError(problem.read_text(encoding="utf-8"))
        raise TargetError(f"{next(iter(train.targets))}: it fails in {processes} processes.")


@contextmanager
def _naming_setting(name: str, train: Train, shared: Train) -> Iterator[None]:
    try:
        yield
    except TargetError as error:
        slot = str(error).partition(":")[0]
        inherited, own = (getattr(each, slot, None) for each in (shared, train))
        is_shared = isinstance(inherited, Target) and own and inherited.bare == own.bare
        section = "train" if is_shared else f"runs.{name}"
        raise TargetError(f"{section}.{error}") from error.__cause__
