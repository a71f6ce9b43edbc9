"""The encoder that a training starts from: a seeded one, or the weights that `train.init` names."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from pathlib import Path

from crwalk.encoders.encoder import Encoder, load_encoder
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.registry import resnet_file
from crwalk.encoders.tensors import load_state, plain_names
from crwalk.runtime.fingerprints import file_states, fingerprint, unchanged
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.job import TrainJob


def load_init(train: Train) -> Encoder:
    assert train.init
    file, choice = resnet_file(train.init)
    return _load(file, choice, train.backbone, file_states([file]))


@cache
def _load(file: Path, choice: str, backbone: Target | None, _state: str) -> Encoder:
    return load_encoder(f"{file}#{choice}" if choice else file, device="cpu", backbone=backbone)


def checked_init(run: TrainJob) -> AbstractContextManager[None]:
    """Load the starting weights within this, so that they are those that the key names."""
    if not (run.config.train.init and run.init_fingerprint):
        return nullcontext()
    file, _ = resnet_file(run.config.train.init)
    return unchanged(file, [file], partial(fingerprint, file), run.init_fingerprint)


def with_init_network(train: Train) -> Train:
    """Starting weights bring their own architecture, which replaces that of the settings."""
    return train.replace(**_start(train).config.network.model_dump()) if train.init else train


def initial_encoder(train: Train, seed: int) -> NodeEncoder:
    if not train.init:
        return NodeEncoder(EncoderConfig.of(train), seed)
    start = _start(train)
    encoder = NodeEncoder(start.config.replace(head=True, temperature=train.temperature), seed)
    # Other projects' ResNets come without a head, so theirs stays as the seed made it.
    load_state(encoder, plain_names(encoder.state_dict()) | plain_names(start.state_dict()))
    return encoder


def _start(train: Train) -> NodeEncoder:
    network = load_init(train).network
    assert isinstance(network, NodeEncoder)
    return network
