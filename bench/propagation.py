"""One step with a full queue: 60x107 cells, 256 channels, context 20, radius 12, k 10."""

from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import torch
from torch import Tensor
from torch.nn import functional as F

from bench.dense import DenseDino, DensePropagation
from bench.measure import DATA, line, medians
from crwalk import load_encoder
from crwalk.data.media.images import read_rgb, resize
from crwalk.evaluation.propagation import memory
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.runtime.folders import list_images
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import find_protocol
from crwalk.training.cost import Counter

FILLED, ROUNDS = 21, 3


def encode() -> Iterator[str]:
    frame = read_rgb(DATA / "DAVIS/JPEGImages/480p/dog/00000.jpg")
    resnet, builtin = (load_encoder(name, device="cpu") for name in ("random", "builtin"))
    plain = torch.no_grad()(lambda: resnet.network(resnet.images(frame)))
    with Counter() as counted:
        plain()
    square = torch.rand(2048, 2048)
    calls = plain, partial(resnet.encode, frame), partial(builtin.encode, frame)
    unfolded, fused, small, product = medians(*calls, lambda: square @ square, rounds=9)
    rate = 2 * len(square) ** 3 / product
    shares = " and ".join(f"{counted.flops / time / rate:.0%}" for time in (unfolded, fused))
    note = (
        f"its {counted.flops / 1e9:.0f} GFLOP at {shares} of a product's {rate / 1e9:.0f} GFLOP/s"
    )
    yield line("Encoding a frame with ResNet-18: plain, then folded", unfolded, fused, note)
    yield line("Encoding a frame: ResNet-18, then builtin", fused, small)


def vit_step() -> Iterator[str]:
    """30x52 cells and 384 channels under `dino`. The features are an untrained ResNet's, halved."""
    torch.manual_seed(0)
    encoder, lift, row = (
        load_encoder("random", device="cpu"),
        torch.randn(384, 256),
        find_protocol("dino"),
    )
    frames = list_images(DATA / "DAVIS/JPEGImages/480p/dog")[:17]
    maps = (encoder.encode(resize(read_rgb(path), 240, 416)) for path in frames)
    real = [F.normalize(torch.einsum("oc,chw->ohw", lift, cells), dim=0) for cells in maps]
    noise = [F.normalize(torch.randn_like(cells), dim=0) for cells in real]
    for name, (first, *later) in (("a real video", real), ("noise", noise)):
        labels = torch.rand(3, 30, 52)
        propagations = (
            DenseDino(first, labels),
            LabelPropagation([row.knn], 0.1, first, labels, row.propagation),
        )
        dense, ours = (map(propagation.step, later) for propagation in propagations)
        [[expected], *_], [[found], *_] = ([next(s) for _ in range(7)] for s in (dense, ours))
        times = medians(partial(next, dense), partial(next, ours), rounds=9)
        same = ((found - expected).abs().amax(dim=0) < 1e-4).float().mean()
        yield line(f"ViT-shaped step on {name}", *times, f"{same:.2%} of cells equal")


def step() -> Iterator[str]:
    frames = list_images(DATA / "DAVIS/JPEGImages/480p/dog")[: FILLED + ROUNDS]
    encoder = load_encoder("random", device="cpu")
    yield from _compare("a real video", [encoder.encode(read_rgb(path)) for path in frames])
    torch.manual_seed(0)
    yield from _compare("noise", [F.normalize(torch.randn(256, 60, 107), dim=0) for _ in frames])


def _compare(name: str, features: list[Tensor]) -> Iterator[str]:
    arguments = [KnnConfig()], 0.07, features[0], torch.rand(3, 60, 107)
    dense, fused = DensePropagation(*arguments), LabelPropagation(*arguments)
    with patch.object(memory, "search_for", lambda _: TiledSearch):
        tiled = LabelPropagation(*arguments)
    for frame in features[1:FILLED]:
        [labels] = fused.step(frame)
        dense.queue.append((frame.flatten(1).T, labels.flatten(1).T))
        tiled.memory.append(frame)
    tiled.labels, fused.memory.search.flops = fused.labels.clone(), 0

    outputs: dict[object, list[Tensor]] = {dense: [], fused: [], tiled: []}

    def advance(propagation: LabelPropagation) -> None:
        outputs[propagation] += propagation.step(features[FILLED + len(outputs[propagation])])

    baseline, *times = medians(
        *(partial(advance, propagation) for propagation in outputs), rounds=ROUNDS
    )
    work = [f"{fused.memory.search.flops / ROUNDS / 1e9:.0f} GFLOP; ", ""]
    for propagation, path, time, note in zip(
        (fused, tiled), ("CPU kernel", "torch path"), times, work, strict=True
    ):
        same = (
            ((outputs[propagation][0] - outputs[dense][0]).abs().amax(dim=0) < 1e-4).float().mean()
        )
        yield line(f"Step on {name}, {path}", baseline, time, f"{note}{same:.2%} of cells equal")
