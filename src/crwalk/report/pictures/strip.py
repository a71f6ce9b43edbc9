"""A strip of frames with propagated labels, for the qualitative figure."""

from pathlib import Path

import numpy as np
from PIL import Image

from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.predict import predict
from crwalk.report.pictures.panels import with_labels
from crwalk.runtime.storage import atomic

COLUMNS, GAP = 5, 3


def write_strip(
    data: Benchmark, encoder: Encoder | None, config: EvalConfig, path: Path, comment: str = ""
) -> None:
    """Always the first video, so that nobody picks the best. The JPEG file holds `comment`."""
    video, tiles = data.videos[0], []
    for frame, [(labels, *_)] in zip(
        data.frames(video), predict(data, video, encoder, [config]), strict=True
    ):
        tile = with_labels(data, frame, labels)
        tiles.append(np.pad(tile, [(0, 0), (GAP, GAP), (0, 0)], constant_values=255))
    chosen = np.linspace(0, len(tiles) - 1, COLUMNS).round().astype(int)
    with atomic(path) as temporary:
        strip = Image.fromarray(np.hstack([tiles[i] for i in chosen]))
        strip.save(temporary, "JPEG", quality=90, comment=comment)
