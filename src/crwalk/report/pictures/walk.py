"""Where a walker that starts at one point goes in the following frames (Equation 2)."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from crwalk.data.media.images import Pixels
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.propagation.memory import MemoryBank
from crwalk.evaluation.propagation.video import input_images
from crwalk.evaluation.propagation.windows import Window
from crwalk.report.pictures.panels import WIDTH, in_grey, in_style, show
from crwalk.runtime.errors import InputError
from crwalk.runtime.precision import full_float32
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.protocols import PropagationConfig
from crwalk.settings.report import Walk

COLUMNS = 5


@torch.no_grad()
def walk(
    maps: Iterable[Tensor], start: tuple[float, float], temperature: float, knn: KnnConfig
) -> Iterator[Tensor]:
    """The walker's distribution [h,w] in each of the feature `maps` [C,h,w] after the first.

    `start` is x and y, from 0 to 1. As in label propagation, each node keeps only its top k edges
    within the radius. With all edges, the walker would cover the frame within a few steps.
    """
    distribution = None
    for features, following in pairwise(maps):
        _, height, width = features.shape
        if distribution is None:
            distribution = features.new_zeros(height * width, dtype=torch.float32)
            distribution[int(start[1] * height) * width + int(start[0] * width)] = 1
        similarity, targets = _edges(features.float(), following.float(), knn)
        flow = distribution[:, None] * (similarity / temperature).softmax(1)
        distribution = torch.zeros_like(distribution)
        distribution.index_add_(0, targets.flatten(), flow.flatten())
        yield distribution.view(height, width)


def _edges(features: Tensor, following: Tensor, knn: KnnConfig) -> tuple[Tensor, Tensor]:
    """The similarities [h*w,k] of each node's edges, and the nodes that they lead to."""
    with full_float32(features.device):
        memory = MemoryBank(following, context=1)
        memory.append(features)
        search, slot = memory.search, torch.zeros(1, dtype=torch.int64, device=features.device)
        best = search.scan(search.begin(knn.topk), slot, Window(knn.radius))
    similarity, targets = (part.flatten(0, 1)[search.places] for part in best)
    return similarity, targets


@in_style
def draw_walks(
    frames: Iterable[Pixels],
    encoders: Sequence[tuple[str, Encoder]],
    request: Walk,
    config: PropagationConfig,
    knn: KnnConfig,
) -> Figure:
    """One row for each labelled encoder. The walk ends early if the video does."""
    clip = list(islice(frames, request.frame, request.frame + request.steps + 1))
    if len(clip) < 2:
        raise InputError(f"{request.video} has no frame after frame {request.frame}.")
    (height, width, _), (x, y) = clip[0].shape, request.point
    if x >= width or y >= height:
        raise InputError(f"The point {x:g}, {y:g} lies outside the frames of {width}x{height}.")
    start = min(x + 0.5, width - 0.5) / width, min(y + 0.5, height - 0.5) / height
    # The first step always shows, as it is the affinity itself.
    steps = np.unique(np.linspace(1, len(clip) - 1, COLUMNS - 1).round().astype(int))
    row_height = 0.3 + 0.95 * WIDTH / (1 + len(steps)) * min(height / width, 1.5)
    figure = Figure((WIDTH, 0.4 + row_height * len(encoders)), layout="constrained")
    rows = figure.subplots(len(encoders), 1 + len(steps), squeeze=False)
    for (first, *others), (label, encoder) in zip(rows, encoders, strict=True):
        maps = (encoder.features(input_images(encoder, frame, config)) for frame in clip)
        walked = list(walk(maps, start, config.temperature or encoder.temperature, knn))
        _show_start(first, clip[0], start, f"Frame {request.frame}")
        first.set_ylabel(textwrap.fill(label, 22))
        for axes, step in zip(others, steps, strict=True):
            _show_walker(axes, clip[step], walked[step - 1], f"Frame {request.frame + step}")
    figure.suptitle(f"The walk from the point {x:g}, {y:g} in {request.video}")
    return figure


def _show_start(axes: Axes, frame: Pixels, start: tuple[float, float], title: str) -> None:
    show(axes, in_grey(frame), title)
    where = {"transform": axes.transAxes, "markersize": 7, "markeredgecolor": "white"}
    axes.plot(start[0], 1 - start[1], "ro", **where)  # type: ignore[arg-type]


def _show_walker(axes: Axes, frame: Pixels, distribution: Tensor, title: str) -> None:
    """Each panel has its own scale, so its title gives the probability of the brightest node."""
    peak = distribution.max().item()
    show(axes, in_grey(frame), f"{title}, peak {100 * peak:.1f}%")
    relative, extent = distribution.cpu().numpy() / peak, axes.images[0].get_extent()
    opacity = 0.9 * np.sqrt(relative)
    axes.imshow(relative, cmap="autumn", alpha=opacity, extent=extent, interpolation="bilinear")
