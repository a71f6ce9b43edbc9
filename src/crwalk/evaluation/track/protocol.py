"""Predict a benchmark's labels as `crwalk track` would."""

from collections.abc import Callable, Iterator
from itertools import tee

import numpy as np
from torch import Tensor

from crwalk.data.media.images import Pixels
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.propagation.video import Propagation, input_images
from crwalk.evaluation.track.refinement import GuidedMaskLabels, RefinedPropagation
from crwalk.evaluation.track.tracker import Tracker
from crwalk.settings.evaluation import KnnConfig

__all__ = ["GuidedMaskLabels", "RefinedPropagation", "propagate_near_objects", "track_points"]


def propagate_near_objects(
    encoder: Encoder,
    frames: Iterator[Pixels],
    start: Callable[[Tensor, KnnConfig], Propagation],
    config: EvalConfig,
) -> Iterator[list[Tensor]]:
    """As `propagate`, but each setting has search regions, and so features, of its own."""

    def alone(images: Iterator[Tensor], setting: KnnConfig) -> Iterator[Tensor]:
        propagation = start(encoder.features(next(images)), setting)
        assert isinstance(propagation, RefinedPropagation)
        yield from propagation.first_labels()
        for each in images:
            yield from propagation.step_images(encoder, each)

    images = (input_images(encoder, frame, config.with_size) for frame in frames)
    streams = map(alone, tee(images, len(config.settings)), config.settings)
    return map(list, zip(*streams, strict=True))


def track_points(
    encoder: Encoder, frames: list[Pixels], queries: np.ndarray, config: EvalConfig
) -> np.ndarray:
    """[T,Q,4] for `queries` [Q,3], both ways, as `track` does."""
    starts, places = queries[:, 0].astype(int), queries[:, 1:]
    inside = places.clip(0, np.subtract(frames[0].shape[1::-1], 1))
    tracks = np.empty((len(frames), len(queries), 4))
    options, size = dict(config.settings[0]), config.propagation.size
    options |= {"size": size} if isinstance(size, int) else {}
    for order in (range(starts.max(), -1, -1), range(len(frames))):
        tracker = Tracker(encoder, **options)
        for t in order:
            tracker.step(frames[t])
            new = {int(q): inside[q] for q in np.flatnonzero(starts == t)}
            for q, point in tracker.add_points(new).points.items():
                tracks[t, q] = point
    tracks[..., :2] += places - inside  # a joint outside the frame moves with the nearest pixel
    return tracks
