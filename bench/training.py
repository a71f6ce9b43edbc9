"""What a training step adds to its encoder, and how many operations a GPU would be given."""

from collections.abc import Iterator

import numpy as np
import torch
from torch.utils.data import default_collate

from bench.measure import line, medians
from crwalk.data.clips import randomise
from crwalk.settings import Train
from crwalk.training.learner import Learner
from support.operations import propagation_step, training_step


def step() -> Iterator[str]:
    train, rng = Train(batch_size=1), np.random.default_rng(0)
    frames = rng.integers(256, size=(10, 256, 256, 3), dtype=np.uint8)
    batch = default_collate([randomise(frames, train, rng)])
    learner = Learner(train, 0, torch.device("cpu"))
    patches = []
    with learner.phi.resnet.register_forward_pre_hook(lambda _, inputs: patches.append(inputs[0])):
        learner.update(batch)

    def bare() -> None:
        learner.phi.zero_grad()
        learner.phi.resnet(patches[0]).mean(dim=(2, 3)).sum().backward()

    encoder, whole = medians(bare, lambda: learner.update(batch), rounds=3)
    note = f"the step takes {whole / encoder:.2f} of the encoder's time"
    yield line("Training step on 490 patches, width 64", encoder, whole, note)


def operations() -> Iterator[str]:
    for name, counted in (
        ("propagation", propagation_step()),
        ("training", training_step(Train())),
    ):
        yield f"| Tensor operations in a {name} step, GPU path | | {len(counted.names)} | | |"
