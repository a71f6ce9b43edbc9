"""A step of the preset `dense` with its loading, against an eager one on views from the CPU."""

import os
import sys
from collections.abc import Iterator

import torch
from torch.utils.data import DataLoader, Dataset, default_collate

from bench.device.rows import agreement, ratio
from bench.device.scene import clip_source
from bench.device.steps import resumes, seconds_each
from crwalk.data.rendering import render
from crwalk.settings.params import load_settings
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.objectives import Batch
from crwalk.training.state import TrainState

PLAIN = "Eager, with views made on the CPU"
COMPARED_STEPS, LOSS_GAP = 6, 0.02  # the last of them are replayed


class Loaded(Dataset[Batch]):
    def __init__(self, train: Train, renders: bool) -> None:
        self.train, self.renders, self.clips = train, renders, clip_source(train)

    def __getitem__(self, step: int) -> Batch:
        size = self.train.batch_size
        batch = default_collate([self.clips(step * size + slot) for slot in range(size)])
        return render(batch, self.train) if self.renders else batch


def seconds_with_loading(state: TrainState, batches: Loaded) -> float:
    """Both sides have the default number of workers, and far more steps than those keep ready."""
    is_cuda = state.device.type == "cuda"
    workers = min(Compute().workers, (os.cpu_count() or 1) - 1)
    loader = DataLoader(
        batches, batch_size=None, sampler=range(10**6), num_workers=workers, pin_memory=is_cuda
    )
    stream = iter(loader)
    return seconds_each(lambda: state.update(next(stream))["loss"], 200 if is_cuda else 2)


def check(device: torch.device) -> Iterator[str]:
    train = load_settings({"preset": "dense"}).runs["main"]
    if device.type != "cuda":
        train = train.replace(batch_size=2)
    ours, eager = (TrainState(train, 0, device) for _ in range(2))
    eager.replay = None
    pairs = (ours, Loaded(train, renders=False)), (eager, Loaded(train, renders=True))

    found, expected = (
        torch.stack([state.update(batches[step])["loss"] for step in range(COMPARED_STEPS)])
        for state, batches in pairs
    )
    gap, work = (found / expected - 1).abs().max().item(), "The first losses of `dense`"
    yield agreement(work, PLAIN, f"{gap:.2%} apart", f"{LOSS_GAP:.0%}", gap < LOSS_GAP)
    if ours.replay:
        graph = "captured" if ours.replay.graph else "none"
        yield agreement("Its CUDA graph", "", graph, "captured", graph == "captured")
    yield resumes("The same, resumed", ours, Compute(), pairs[0][1][0])

    tuned, plain = (seconds_with_loading(*pair) for pair in pairs)
    yield ratio("A step of `dense`, with its loading", PLAIN, plain, tuned, 10, device)


if __name__ == "__main__":
    for row in check(torch.device(sys.argv[1])):
        print(row)
