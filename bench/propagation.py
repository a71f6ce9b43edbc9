"""One step with a full queue: 60x107 cells, 256 channels, context 20, radius 12, k 10."""

from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import torch
from torch import Tensor
from torch.nn import functional as F

from bench.dense import DenseSweep
from bench.measure import DATA, line, medians
from crwalk import load_encoder
from crwalk.media.folders import list_images
from crwalk.media.images import read_rgb
from crwalk.propagation import propagator
from crwalk.propagation.propagator import Sweep
from crwalk.propagation.tiled import TiledSearch
from crwalk.settings import Propagation

FILLED, ROUNDS = 21, 3


def encode() -> Iterator[str]:
    frame = read_rgb(DATA / "DAVIS/JPEGImages/480p/dog/00000.jpg")
    encoders = (load_encoder(name, device="cpu") for name in ("random", "builtin"))
    times = medians(*(partial(encoder.encode, frame) for encoder in encoders), rounds=9)
    yield line("Encoding a frame: ResNet-18, then builtin", *times)


def step() -> Iterator[str]:
    frames = list_images(DATA / "DAVIS/JPEGImages/480p/dog")[: FILLED + ROUNDS]
    encoder = load_encoder("random", device="cpu")
    yield from _compare("a real video", [encoder.encode(read_rgb(path)) for path in frames])
    torch.manual_seed(0)
    yield from _compare("noise", [F.normalize(torch.randn(256, 60, 107), dim=0) for _ in frames])


def _compare(name: str, features: list[Tensor]) -> Iterator[str]:
    arguments = [Propagation()], 0.07, features[0], torch.rand(3, 60, 107)
    dense, fused = DenseSweep(*arguments), Sweep(*arguments)
    with patch.object(propagator, "search_for", lambda _: TiledSearch):
        tiled = Sweep(*arguments)
    for t, frame in enumerate(features[1:FILLED], 1):
        [labels] = fused.step(frame)
        dense.queue.append((frame.flatten(1).T, labels.flatten(1).T))
        tiled.search.store(1 + t, frame)
    tiled.t, tiled.labels, fused.search.flops = fused.t, fused.labels.clone(), 0

    outputs: dict[object, list[Tensor]] = {dense: [], fused: [], tiled: []}

    def advance(sweep: Sweep) -> None:
        outputs[sweep] += sweep.step(features[FILLED + len(outputs[sweep])])

    baseline, *times = medians(*(partial(advance, sweep) for sweep in outputs), rounds=ROUNDS)
    work = [f"{fused.search.flops / ROUNDS / 1e9:.0f} GFLOP; ", ""]
    for sweep, path, time, note in zip(
        (fused, tiled), ("CPU kernel", "torch path"), times, work, strict=True
    ):
        same = ((outputs[sweep][0] - outputs[dense][0]).abs().amax(dim=0) < 1e-4).float().mean()
        yield line(f"Step on {name}, {path}", baseline, time, f"{note}{same:.2%} of cells equal")
