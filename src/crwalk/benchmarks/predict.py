"""Label one video of a benchmark, and compare with the truth as the frames go by."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain, islice, tee
from pathlib import Path

from crwalk.benchmarks.base import Annotation, Benchmark, MaskBenchmark
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.scoring import score_video
from crwalk.benchmarks.trial import Trial
from crwalk.media.images import Pixels, resize, same_size
from crwalk.model.encoder import Encoder
from crwalk.propagation.masks import MaskLabels
from crwalk.propagation.points import ExactPoints, SnappedPoints
from crwalk.propagation.video import Encodings, propagate
from crwalk.training.adaptation import propagate_adapting


def predict(
    data: Benchmark, video: str, encoder: Encoder | None, trials: Sequence[Trial]
) -> Iterator[list[list[Annotation]]]:
    """Each frame's prediction, by trial and setting. With no encoder, the first frame's labels."""
    if encoder is None:
        first = next(data.truth(video))
        yield from ([[first] * len(t.settings) for t in trials] for _ in data.frames(video))
        return
    # In step, so that the trials share each frame and its features.
    encode, frames = Encodings(encoder), tee(data.frames(video), len(trials))
    streams = (_predict(data, video, encode, *each) for each in zip(trials, frames, strict=True))
    yield from map(list, zip(*streams, strict=True))


def _predict(
    data: Benchmark, video: str, encode: Encodings, trial: Trial, frames: Iterator[Pixels]
) -> Iterator[list[Annotation]]:
    first, rules, encoder = next(data.truth(video)), trial.all_rules, encode.encoder
    height, width, _ = (start := next(frames)).shape
    size, frames = rules.input_size(height, width, encoder.patch), chain([start], frames)
    if not isinstance(rules.size, tuple):
        frames = same_size(frames, data.frames_path(video))
    labels: MaskLabels | SnappedPoints
    if isinstance(data, MaskBenchmark):
        labels = MaskLabels(first, video, rules, size)
    else:
        labels = (ExactPoints if trial.subcell else SnappedPoints)(first, (width, height))
    if trial.adapt and trial.train:
        [setting], frames = trial.settings, (resize(frame, *size) for frame in frames)
        soft = propagate_adapting(
            encoder, frames, labels.encode, setting, trial.adapt, trial.train, rules
        )
    else:
        soft = propagate(encode, frames, labels.encode, trial.settings, rules)
    yield [first if data.keeps_first else labels.decode(maps) for maps in next(soft)]
    yield from ([labels.decode(maps) for maps in each] for each in soft)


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
