"""Predict the labels of one benchmark video, and score each frame as it is done."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import reduce
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np
from torch import Tensor

from crwalk.data.media.images import Pixels, same_size
from crwalk.encoders.encoder import Encoder
from crwalk.evaluation.benchmarks.base import Annotation, Benchmark, MaskBenchmark, PointBenchmark
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.masks import MaskLabels
from crwalk.evaluation.propagation.own_propagator import OwnPropagation
from crwalk.evaluation.propagation.points import ExactPoints, SnappedPoints
from crwalk.evaluation.propagation.video import FeatureCache, Propagation, propagate
from crwalk.runtime.workers import ahead, in_workers
from crwalk.settings.evaluation import KnnConfig

# A frame's labels under each setting, which the device may still be working on. Calling it waits.
Pending = Callable[[], list[Annotation]]


def predict(
    data: Benchmark, video: str, encoder: Encoder | None, configs: Sequence[EvalConfig]
) -> Iterator[list[list[Annotation]]]:
    """Each frame's prediction, by evaluation and setting. No encoder copies the first frame."""
    prompts = data.prompts(video)
    if encoder is None:
        given = _nothing_like(prompts)
        for t, _ in enumerate(data.frames(video)):
            if t in prompts:
                given = _merge([given, prompts[t]]) if t else prompts[t]
            yield [[given] * len(config.settings) for config in configs]
        return
    # The evaluations run in step, so that they share each frame and its features.
    encode = FeatureCache(encoder)
    frames = tee(encode.in_batches(ahead(data.frames(video))), len(configs))
    streams = (
        _predict_objects(data, video, prompts, encode, *each)
        for each in zip(configs, frames, strict=True)
    )
    # A GPU gets the next frames' work before anybody waits for this one's result.
    finish_each = map if encoder.device.type == "cpu" else in_workers
    yield from finish_each(_finish, zip(*streams, strict=True))


def _finish(frame: Sequence[Sequence[Pending]]) -> list[list[Annotation]]:
    """By evaluation, from the layers of each to one prediction for each setting."""
    return [
        [_merge(of_setting) for of_setting in zip(*(layer() for layer in layers), strict=True)]
        for layers in frame
    ]


def _predict_objects(
    data: Benchmark,
    video: str,
    prompts: Mapping[int, Annotation],
    encode: FeatureCache,
    config: EvalConfig,
    frames: Iterator[Pixels],
) -> Iterator[Sequence[Pending]]:
    """Objects that enter in different frames are propagated apart, and later ones lie on top."""
    nothing = _known(_nothing_like(prompts), config)

    def from_frame(first: int, own: Iterator[Pixels]) -> Iterator[Pending]:
        yield from (nothing for _ in islice(own, first))
        yield from _predict(data, video, prompts[first], encode, config, own)

    return zip(*map(from_frame, prompts, tee(frames, len(prompts))), strict=True)


def _known(labels: Annotation, config: EvalConfig) -> Pending:
    return lambda: [labels] * len(config.settings)


def _together(parts: Sequence[Callable[[], Annotation]]) -> Pending:
    return lambda: [part() for part in parts]


def _nothing_like(prompts: Mapping[int, Annotation]) -> Annotation:
    return np.zeros_like(next(iter(prompts.values())))


def _merge(masks: Sequence[Annotation]) -> Annotation:
    return reduce(lambda below, above: np.where(above > 0, above, below), masks)


def _predict(
    data: Benchmark,
    video: str,
    prompt: Annotation,
    encode: FeatureCache,
    config: EvalConfig,
    frames: Iterator[Pixels],
) -> Iterator[Pending]:
    protocol, encoder = config.with_size, encode.encoder
    mask_class: type[MaskLabels] = MaskLabels
    propagation_class: Callable[..., LabelPropagation] = LabelPropagation
    if protocol.is_refined:
        # Imported here, so that the paper's evaluation depends on none of it.
        from crwalk.evaluation.track import protocol as track_protocol

        mask_class = track_protocol.GuidedMaskLabels
        propagation_class = track_protocol.RefinedPropagation
    if isinstance(data, PointBenchmark) and protocol.points == "matched":
        tracks = track_protocol.track_points(encoder, list(frames), data.queries(video), config)
        yield from (_known(points[:, : data.columns], config) for points in tracks)
        return
    height, width, _ = (first := next(frames)).shape
    size, frames = protocol.input_size(height, width, encoder.patch), chain([first], frames)
    if not isinstance(protocol.size, tuple):
        frames = same_size(frames, data.frames_path(video))
    labels: MaskLabels | SnappedPoints
    if isinstance(data, MaskBenchmark):
        labels = mask_class(prompt, video, protocol, size)
    else:
        labels = (ExactPoints if config.subcell else SnappedPoints)(prompt, (width, height))

    def start(features: Tensor, knn: KnnConfig | None = None) -> Propagation:
        settings, soft = [knn] if knn else config.settings, labels.encode(features)
        if config.propagator:
            key = f"evaluate.{config.benchmark}.propagator"
            temperature = protocol.temperature or encoder.temperature
            return OwnPropagation(config.propagator, key, settings, temperature, features, soft)
        return propagation_class(settings, encoder.temperature, features, soft, protocol)

    frames, guides = tee(frames)
    if config.adapt and config.train:
        # Imported here, so that no other evaluation depends on the loss.
        from crwalk.evaluation.adapting import propagate_adapting

        soft = propagate_adapting(encoder, frames, start, config.adapt, config.train, protocol)
    elif protocol.margin and isinstance(data, MaskBenchmark):
        soft = track_protocol.propagate_near_objects(encoder, frames, start, config)
    else:
        soft = propagate((encode(frame, protocol) for frame in frames), start)
    for t, (each, guide) in enumerate(zip(soft, guides, strict=True)):
        if data.keeps_first and not t:
            yield _known(prompt, config)
        else:
            yield _together([labels.begin_decoding(maps, guide) for maps in each])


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

        rows = iter(data.score(video, written()))
        return [list(islice(rows, len(config.settings))) for config in configs.values()]
