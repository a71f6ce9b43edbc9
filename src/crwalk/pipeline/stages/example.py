"""Draw the pictures that show frames of a benchmark."""

import json
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crwalk.pipeline.stages.evaluate import data_code, opened
from crwalk.report.skipped import run_or_skip
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.provenance.code import environment
from crwalk.runtime.storage import read_record
from crwalk.settings.report import Walk

if TYPE_CHECKING:
    from collections.abc import Iterator

    from matplotlib.figure import Figure

    from crwalk.encoders.encoder import Encoder
    from crwalk.evaluation.benchmarks.base import Annotation, Benchmark
    from crwalk.pipeline.evaluations import Evaluation
    from crwalk.pipeline.pictures import Picture


def draw_example(job: "Evaluation", out: Path) -> None:
    """`job` is a `Picture`, or the evaluation that the qualitative figure shows a strip of."""
    # Importing `Picture` would make the planning code a part of this stage's.
    draw: Any = _draw_picture if hasattr(job, "request") else _draw_strip
    run_or_skip(partial(draw, job, out), out, job.weights + job.data, job.is_optional)


def _draw_strip(evaluation: "Evaluation", out: Path) -> None:
    with opened(evaluation, 1) as (data, encoder):
        from crwalk.report.pictures.strip import write_strip

        write_strip(data, encoder, evaluation.config, out, json.dumps(_record(evaluation, encoder)))


def _draw_picture(picture: "Picture", out: Path) -> None:
    with ExitStack() as stack:
        loaded = [stack.enter_context(opened(e, e.config.videos)) for _, e in picture.shown]
        from crwalk.report.pictures.panels import save

        data, encoders = loaded[0][0], [encoder for _, encoder in loaded]
        if isinstance(request := picture.request, Walk):
            figure = _walks(picture, request, data, encoders)
        else:
            figure = _differences(picture, request.videos, data, encoders)
        record = _record(picture.shown[0][1], encoders[0])
        save(figure, out, json.dumps(record | {"scores_sha256": picture.scores_sha256()}))


def _walks(
    picture: "Picture", request: Walk, data: "Benchmark", encoders: "list[Encoder | None]"
) -> "Figure":
    from crwalk.report.pictures.walk import draw_walks

    if (video := request.video or data.videos[0]) not in data.videos:
        hint = did_you_mean(video, data.videos)
        raise InputError(f"report.walks: {data.title} has no video '{video}'. {hint}")
    labels = (label for label, _ in picture.shown)
    rows = [(label, each) for label, each in zip(labels, encoders, strict=True) if each]
    request, config = request.replace(video=video), picture.config
    return draw_walks(data.frames(video), rows, request, config.with_size, config.settings[0])


def _differences(
    picture: "Picture", videos: int, data: "Benchmark", encoders: "list[Encoder | None]"
) -> "Figure":
    from crwalk.report.pictures.differences import Side, draw_differences

    sides = []
    for (label, evaluation), encoder in zip(picture.shown, encoders, strict=True):
        scores = read_record(evaluation.out, "scores")["results"][0]
        sides.append(Side(label, scores, partial(_predict, data, encoder, evaluation)))
    return draw_differences(data, sides, videos)


def _predict(
    data: "Benchmark", encoder: "Encoder | None", evaluation: "Evaluation", video: str
) -> "Iterator[Annotation]":
    """The evaluation's own predictions are in scratch/, which a clone does not have."""
    from crwalk.evaluation.predict import predict
    from crwalk.evaluation.scoring import find_predictions

    if given := evaluation.model.predictions:
        folder = find_predictions(data, Path(given.find()))
        return iter(data.predictions(data.prediction_path(folder, video), video))
    config = evaluation.config.replace(settings=evaluation.config.settings[:1])
    return (labels for [[labels]] in predict(data, video, encoder, [config]))


def _record(evaluation: "Evaluation", encoder: "Encoder | None") -> dict[str, Any]:
    from crwalk.runtime.devices import describe

    record = environment("example", describe(encoder.device) if encoder else "none")
    record["code"] += data_code(evaluation)
    return record | {"weights_sha256": encoder and encoder.sha256}
