"""Label one video of a benchmark, and compare with the truth as the frames go by."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np

from crwalk.benchmarks.base import Annotation, Benchmark, MaskBenchmark, PointBenchmark
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.scoring import score_video
from crwalk.benchmarks.trial import Trial
from crwalk.media.images import Pixels, resize, same_size
from crwalk.model.encoder import Encoder
from crwalk.propagation.masks import MaskLabels
from crwalk.propagation.points import ExactPoints, SnappedPoints
from crwalk.propagation.video import Encodings, propagate
from crwalk.tracking.tracker import Tracker
from crwalk.training.adaptation import propagate_adapting


def predict(
    data: Benchmark, video: str, encoder: Encoder | None, trials: Sequence[Trial]
) -> Iterator[list[list[Annotation]]]:
    """Each frame's prediction, by trial and setting. With no encoder, the first frame's labels."""
    if encoder is None:
        first = data.given(video)
        yield from ([[first] * len(t.settings) for t in trials] for _ in data.frames(video))
        return
    # In step, so that the trials share each frame and its features.
    encode, frames = Encodings(encoder), tee(data.frames(video), len(trials))
    streams = (_predict(data, video, encode, *each) for each in zip(trials, frames, strict=True))
    yield from map(list, zip(*streams, strict=True))


def _predict(
    data: Benchmark, video: str, encode: Encodings, trial: Trial, frames: Iterator[Pixels]
) -> Iterator[list[Annotation]]:
    first, rules, encoder = data.given(video), trial.all_rules, encode.encoder
    if isinstance(data, PointBenchmark) and rules.points == "matched":
        tracks = _follow(encoder, list(frames), data.queries(video), rules.size)
        yield from ([points[:, : data.columns]] * len(trial.settings) for points in tracks)
        return
    height, width, _ = (start := next(frames)).shape
    size, frames = rules.input_size(height, width, encoder.patch), chain([start], frames)
    if not isinstance(rules.size, tuple):
        frames = same_size(frames, data.frames_path(video))
    labels: MaskLabels | SnappedPoints
    if isinstance(data, MaskBenchmark):
        labels = MaskLabels(first, video, rules, size)
    else:
        labels = (ExactPoints if trial.subcell else SnappedPoints)(first, (width, height))
    frames, guides = tee(frames)
    if trial.adapt and trial.train:
        [setting], frames = trial.settings, (resize(frame, *size) for frame in frames)
        soft = propagate_adapting(
            encoder, frames, labels.encode, setting, trial.adapt, trial.train, rules
        )
    else:
        soft = propagate(encode, frames, labels.encode, trial.settings, rules)
    for t, (each, guide) in enumerate(zip(soft, guides, strict=True)):
        yield [first if data.keeps_first and not t else labels.decode(m, guide) for m in each]


def _follow(
    encoder: Encoder, frames: list[Pixels], queries: np.ndarray, size: object
) -> np.ndarray:
    """[T,Q,4] for `queries` [Q,3], both ways, as `track` does."""
    starts, places = queries[:, 0].astype(int), queries[:, 1:]
    inside = places.clip(0, np.subtract(frames[0].shape[1::-1], 1))
    tracks = np.empty((len(frames), len(queries), 4))
    for order in (range(starts.max(), -1, -1), range(len(frames))):
        tracker = Tracker(encoder, size=size) if isinstance(size, int) else Tracker(encoder)
        for t in order:
            tracker.step(frames[t])
            new = {int(q): inside[q] for q in np.flatnonzero(starts == t)}
            for q, point in tracker.add_points(new).points.items():
                tracks[t, q] = point
    tracks[..., :2] += places - inside  # a joint outside the frame moves with the nearest pixel
    return tracks


def run_video(
    data: Benchmark, video: str, encoder: Encoder | None, trials: Mapping[Path, Trial]
) -> list[list[list[Row]]]:
    """Writes each trial's predictions into its folder. Returns rows by trial and setting."""
    with ExitStack() as stack:
        paths = (data.prediction_path(out, video) for out in trials)
        writers = [stack.enter_context(data.writer(path, video)) for path in paths]

        def written() -> Iterator[list[Annotation]]:
            for by_trial in predict(data, video, encoder, list(trials.values())):
                for write, each in zip(writers, by_trial, strict=True):
                    write(each[0])
                yield list(chain(*by_trial))

        rows = iter(score_video(data, video, written()))
        return [list(islice(rows, len(trial.settings))) for trial in trials.values()]
