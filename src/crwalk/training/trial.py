"""Try the user's objective, backbone and augmentation on noise, before any costly job."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from crwalk.encoders.encoder import Encoder
from crwalk.runtime.console import warn_once
from crwalk.runtime.errors import TargetError
from crwalk.runtime.seeds import CPU
from crwalk.settings.evaluation import Adapt
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train
from crwalk.training.adaptation import Adapter
from crwalk.training.batches import noise_batch
from crwalk.training.fine_tuning import with_init_network
from crwalk.training.objectives import BY_NODES, walk_class
from crwalk.training.state import TrainState

CLIPS = 2  # in the batch: the fewest that give each clip a negative
FRAME = (99, 141, 3)  # which no stride divides, as is usual on a benchmark


def try_run(name: str, train: Train, settings: Settings, adapt: Adapt | None = None) -> None:
    """One step on the CPU, one frame of inference, and with `adapt` one update of adaptation."""
    with _naming_setting(name, train, settings.train):
        small = with_init_network(train).replace(batch_size=min(train.batch_size, CLIPS))
        state = TrainState(small, 0, CPU)
        state.update(noise_batch(small))
        if train.nodes != "patches" and not issubclass(walk_class(train), BY_NODES[train.nodes]):
            warn_once(f"The objective of the run {name} takes the place of nodes: {train.nodes}.")
        frame = np.random.default_rng(0).integers(256, size=FRAME, dtype=np.uint8)
        encoder = Encoder(state.encoder, train.temperature, "", "cpu")
        if train.backbone:
            encoder.encode(frame)
        if adapt:
            Adapter(encoder, adapt.replace(updates=1), train).learn([frame] * adapt.clip_length)


@contextmanager
def _naming_setting(name: str, train: Train, shared: Train) -> Iterator[None]:
    try:
        yield
    except TargetError as error:
        slot = str(error).partition(":")[0]
        inherited = getattr(shared, slot)
        is_inherited = inherited and inherited.bare == getattr(train, slot).bare
        section = "train" if is_inherited else f"runs.{name}"
        raise TargetError(f"{section}.{error}") from error.__cause__
