"""Predict the labels of one benchmark video, and score each frame as it is done."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np
from torch import Tensor

from crwalk.benchmarks.base import Annotation, Benchmark, MaskBenchmark, PointBenchmark
from crwalk.benchmarks.config import EvalConfig
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.scoring import score_video
from crwalk.encoders.encoder import Encoder
from crwalk.media.images import Pixels, resize, same_size
from crwalk.propagation.points import ExactPoints, SnappedPoints
from crwalk.propagation.video import FeatureCache, input_images, propagate
from crwalk.settings import KnnConfig
from crwalk.tracking.refinement import GuidedMaskLabels, RefinedPropagation
from crwalk.tracking.tracker import Tracker


def predict(
    data: Benchmark, video: str, encoder: Encoder | None, configs: Sequence[EvalConfig]
) -> Iterator[list[list[Annotation]]]:
    """Each frame's prediction, by evaluation and setting. No encoder copies the first frame."""
    if encoder is None:
        first = data.prompt(video)
        yield from ([[first] * len(t.settings) for t in configs] for _ in data.frames(video))
        return
    # The evaluations run in step, so that they share each frame and its features.
    encode, frames = FeatureCache(encoder), tee(data.frames(video), len(configs))
    streams = (_predict(data, video, encode, *each) for each in zip(configs, frames, strict=True))
    yield from map(list, zip(*streams, strict=True))


def _predict(
    data: Benchmark, video: str, encode: FeatureCache, config: EvalConfig, frames: Iterator[Pixels]
) -> Iterator[list[Annotation]]:
    prompt, protocol, encoder = data.prompt(video), config.with_size, encode.encoder
    if isinstance(data, PointBenchmark) and protocol.points == "matched":
        tracks = _track_points(encoder, list(frames), data.queries(video), config)
        yield from ([points[:, : data.columns]] * len(config.settings) for points in tracks)
        return
    height, width, _ = (first := next(frames)).shape
    size, frames = protocol.input_size(height, width, encoder.patch), chain([first], frames)
    if not isinstance(protocol.size, tuple):
        frames = same_size(frames, data.frames_path(video))
    labels: GuidedMaskLabels | SnappedPoints
    if isinstance(data, MaskBenchmark):
        labels = GuidedMaskLabels(prompt, video, protocol, size)
    else:
        labels = (ExactPoints if config.subcell else SnappedPoints)(prompt, (width, height))

    def start(features: Tensor, knn: KnnConfig | None = None) -> RefinedPropagation:
        settings, soft = [knn] if knn else config.settings, labels.encode(features)
        return RefinedPropagation(settings, encoder.temperature, features, soft, protocol)

    frames, guides = tee(frames)
    if config.adapt and config.train:
        # Imported here, so that no other evaluation depends on the loss.
        from crwalk.training.adaptation import propagate_adapting

        resized = (resize(frame, *size) for frame in frames)
        soft = propagate_adapting(encoder, resized, start, config.adapt, config.train)
    elif protocol.margin and isinstance(data, MaskBenchmark):
        images = tee((input_images(encoder, f, protocol) for f in frames), len(config.settings))
        alone = zip(images, config.settings, strict=True)  # each setting has regions of its own
        streams = (_near_objects(encoder, each, partial(start, knn=knn)) for each, knn in alone)
        soft = map(list, zip(*streams, strict=True))
    else:
        soft = propagate((encode(frame, protocol) for frame in frames), start)
    for t, (each, guide) in enumerate(zip(soft, guides, strict=True)):
        yield [prompt if data.keeps_first and not t else labels.decode(m, guide) for m in each]


def _near_objects(
    encoder: Encoder, images: Iterator[Tensor], start: Callable[[Tensor], RefinedPropagation]
) -> Iterator[Tensor]:
    propagation = start(encoder.features(next(images)))
    yield from propagation.first_labels()
    for each in images:
        yield from propagation.step_images(encoder, each)


def _track_points(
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


def run_video(
    data: Benchmark, video: str, encoder: Encoder | None, configs: Mapping[Path, EvalConfig]
) -> list[list[list[Row]]]:
    """Write each evaluation's predictions, and return its rows of scores for each setting."""
    with ExitStack() as stack:
        paths = (data.prediction_path(out, video) for out in configs)
        writers = [stack.enter_context(data.writer(path, video)) for path in paths]

        def written() -> Iterator[list[Annotation]]:
            for by_config in predict(data, video, encoder, list(configs.values())):
                for write, each in zip(writers, by_config, strict=True):
                    write(each[0])
                yield list(chain(*by_config))

        rows = iter(score_video(data, video, written()))
        return [list(islice(rows, len(config.settings))) for config in configs.values()]
