"""Label one video of a benchmark, and compare with the truth as the frames go by."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crwalk.benchmarks.base import Annotation, Benchmark
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.trial import Trial
from crwalk.errors import InputError
from crwalk.media.images import resize, same_size
from crwalk.model.encoder import Encoder
from crwalk.propagation.video import propagate
from crwalk.training.adaptation import propagate_adapting


def predict(
    data: Benchmark, video: str, encoder: Encoder | None, trial: Trial
) -> Iterator[list[Annotation]]:
    """Each frame's prediction under each setting. With no encoder, the first frame's labels."""
    first = next(data.truth(video))
    if encoder is None:
        yield from ([first] * len(trial.settings) for _ in data.frames(video))
        return
    labels, frames = data.labels(video, first, trial.subcell), data.frames(video)
    if size := trial.size:
        frames = (resize(frame, size, size) for frame in frames)
    frames = same_size(frames, data.frames_path(video))
    if trial.adapt and trial.train:
        [setting] = trial.settings
        soft = propagate_adapting(encoder, frames, labels.encode, setting, trial.adapt, trial.train)
    else:
        soft = propagate(encoder, frames, labels.encode, trial.settings)
    yield [first if data.keeps_first else labels.decode(maps) for maps in next(soft)]
    yield from ([labels.decode(maps) for maps in each] for each in soft)


def score_video(
    data: Benchmark, video: str, predictions: Iterator[list[Annotation]]
) -> list[list[Row]]:
    """The rows of each of several predictions that run side by side."""
    first, measures = None, []
    for t, (true, each) in enumerate(zip(data.truth(video), predictions, strict=False)):
        first = true if first is None else first
        if true.shape != first.shape:
            raise InputError(f"{data.truth_path(video)}: frame {t} differs in size from frame 0.")
        measures.append([data.measure(first, true, predicted) for predicted in each])
    return [data.rows(video, series) for series in np.array(measures).swapaxes(0, 1)]


def run_video(
    data: Benchmark, video: str, encoder: Encoder | None, trial: Trial, out: Path
) -> list[list[Row]]:
    with data.writer(data.prediction_path(out, video), video) as write:

        def written() -> Iterator[list[Annotation]]:
            for each in predict(data, video, encoder, trial):
                write(each[0])
                yield each

        return score_video(data, video, written())
