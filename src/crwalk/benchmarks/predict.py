"""Label one video of a benchmark, and compare with the truth as the frames go by."""

from collections.abc import Iterator
from pathlib import Path

from crwalk.benchmarks.base import Annotation, Benchmark, MaskBenchmark
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.scoring import score_video
from crwalk.benchmarks.trial import Trial
from crwalk.media.images import resize, same_size
from crwalk.model.encoder import Encoder
from crwalk.propagation.masks import MaskLabels
from crwalk.propagation.points import ExactPoints, SnappedPoints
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
    labels, frames = _labels(data, video, first, trial.subcell), data.frames(video)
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


def _labels(
    data: Benchmark, video: str, first: Annotation, subcell: bool
) -> MaskLabels | SnappedPoints:
    if isinstance(data, MaskBenchmark):
        return MaskLabels(first, video)
    height, width, _ = next(data.frames(video)).shape
    return (ExactPoints if subcell else SnappedPoints)(first, (width, height))


def run_video(
    data: Benchmark, video: str, encoder: Encoder | None, trial: Trial, out: Path
) -> list[list[Row]]:
    with data.writer(data.prediction_path(out, video), video) as write:

        def written() -> Iterator[list[Annotation]]:
            for each in predict(data, video, encoder, trial):
                write(each[0])
                yield each

        return score_video(data, video, written())
