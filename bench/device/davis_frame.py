"""A DAVIS frame, from JPEG to PNG and its score, against two evaluations with no pipeline."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from torch.nn import functional as F

from bench.dense import DensePropagation
from bench.device.rows import agreement, ratio
from bench.device.scene import write_davis
from crwalk.data.media.images import read_rgb
from crwalk.data.media.masks import read_ids, write_mask
from crwalk.encoders.encoder import Encoder, load_encoder
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.predict import run_video
from crwalk.evaluation.propagation import memory
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.masks import MaskLabels
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.runtime.devices import has_triton, to_images
from crwalk.runtime.precision import exact_cudnn
from crwalk.settings.evaluation import KnnConfig

SETTINGS = (KnnConfig(),)
SMALL = 10, 64, 104  # frames, height and width
SAME_PIXELS = 0.999  # near ties may fall either way
Evaluation = Callable[[Davis, Encoder, Path], None]


def pipelined(data: Davis, encoder: Encoder, out: Path) -> None:
    run_video(
        data, data.videos[0], encoder, {out: EvalConfig(benchmark="davis", settings=SETTINGS)}
    )


def untuned(data: Davis, encoder: Encoder, out: Path) -> None:
    with patch.object(memory, "search_for", lambda _: TiledSearch):
        in_turn(data, encoder, out, LabelPropagation)


def dense(data: Davis, encoder: Encoder, out: Path) -> None:
    in_turn(data, encoder, out, DensePropagation)


@torch.no_grad()
def in_turn(data: Davis, encoder: Encoder, out: Path, kind: type) -> None:
    """One frame at a time, from pageable memory, with BatchNorm as a layer of its own."""
    [video], propagation = data.videos, None
    (folder := data.prediction_path(out, video)).mkdir(parents=True)
    labels = MaskLabels(ids := data.prompt(video), video)
    for file, true in zip(data.frame_files(video), data.truth(video), strict=True):
        images = to_images(torch.from_numpy(read_rgb(file)[None]).to(encoder.device))
        with exact_cudnn():
            features = F.normalize(encoder.network.feature_map(images)[0], dim=0)
        if propagation:
            ids = labels.decode(*propagation.step(features))
        else:
            propagation = kind(SETTINGS, encoder.temperature, features, labels.encode(features))
        write_mask(folder / f"{file.stem}.png", ids)
        data.measure(labels.mask, true, ids)


def measured(evaluation: Evaluation, data: Davis, encoder: Encoder) -> tuple[float, np.ndarray]:
    """The seconds of a frame in the second pass over the video, and the masks."""
    with tempfile.TemporaryDirectory() as folder:
        evaluation(data, encoder, Path(folder, "first"))
        start = time.perf_counter()
        evaluation(data, encoder, out := Path(folder, "second"))
        seconds = time.perf_counter() - start
        masks = np.stack(list(map(read_ids, sorted(out.glob("*/*.png")))))
    return seconds / len(masks), masks


def check(device: torch.device, root: Path) -> Iterator[str]:
    data, encoder = Davis(root, limit=1), load_encoder("random", device=str(device))
    work = f"A frame of the video {data.videos[0]}, from JPEG to PNG"
    ours, masks = measured(pipelined, data, encoder)
    if has_triton(device) or os.environ.get("TRITON_INTERPRET"):
        from crwalk.evaluation.propagation.triton_search import TritonSearch

        found = TritonSearch.failure or f"{len(TritonSearch.compared)} kinds of step agree"
        holds = bool(TritonSearch.compared) and not TritonSearch.failure
        yield agreement("The Triton search", "Our torch path", found, "all", holds)
    for against, evaluation, target in (
        ("Our untuned torch path", untuned, 5),
        ("The dense step with a plain encoder", dense, 40),
    ):
        theirs, expected = measured(evaluation, data, encoder)
        yield ratio(work, against, theirs, ours, target, device)
        same = (masks == expected).mean()
        found, wanted = f"{same:.3%} of pixels agree", f"{SAME_PIXELS:.1%}"
        yield agreement("Its masks", against, found, wanted, same >= SAME_PIXELS)


def main(name: str, davis: str = "") -> None:
    device = torch.device(name)
    with ExitStack() as stack:
        root = Path(davis or stack.enter_context(tempfile.TemporaryDirectory()))
        if not davis:
            write_davis(root, *(Davis.video_shape if device.type == "cuda" else SMALL))
        if os.environ.get("TRITON_INTERPRET"):
            from crwalk.evaluation.propagation.triton_search import TritonSearch

            stack.enter_context(patch.object(memory, "search_for", lambda _: TritonSearch))
        for row in check(device, root):
            print(row)


if __name__ == "__main__":
    main(*sys.argv[1:])
