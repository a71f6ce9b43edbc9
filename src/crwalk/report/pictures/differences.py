"""The videos on which two methods differ most: the truth, both predictions and their scores."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crwalk.evaluation.benchmarks.base import Annotation, Benchmark
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.evaluation.scoring import describe_scored
from crwalk.report.pictures.panels import WIDTH, in_style, show, with_labels
from crwalk.runtime.errors import InputError

LINES = ({"color": "#0173b2"}, {"color": "#de8f05", "linestyle": "--"})
LONGEST = 34  # characters in a line above a panel


class Side(NamedTuple):
    label: str
    rows: list[Row]  # its scores on the whole benchmark
    predictions: Callable[[str], Iterable[Annotation]]  # of each frame of a video


def video_scores(data: Benchmark, rows: list[Row]) -> dict[str, float]:
    totals = data.totals_by_video(rows).items()
    return {video: 100 * float(data.compute_metrics(t)[data.headline]) for video, t in totals}


def most_different(ours: dict[str, float], theirs: dict[str, float], count: int) -> list[str]:
    """The videos with the largest gaps, whichever side is ahead."""
    return sorted(ours, key=lambda video: -abs(ours[video] - theirs[video]))[:count]


@in_style
def draw_differences(data: Benchmark, sides: Sequence[Side], count: int) -> Figure:
    """One row for each of `count` videos, at the frame in which the two sides differ most."""
    if not sides[0].rows:
        raise InputError(f"{data.root} has no annotations to compare two methods on.")
    ours, theirs = scores = [video_scores(data, side.rows) for side in sides]
    videos, metric = most_different(ours, theirs, count), data.headline.removesuffix("-Mean")
    height, width, _ = next(data.frames(videos[0])).shape
    row_height = 0.6 + 0.235 * WIDTH * min(height / width, 1)
    figure = Figure((WIDTH, 0.6 + row_height * len(videos)), layout="constrained")
    rows = figure.subplots(len(videos), 4, squeeze=False)
    for panels, video in zip(rows, videos, strict=True):
        _draw_video(panels, data, video, sides)
        means = " against ".join(f"{each[video]:.1f}" for each in scores)
        panels[-1].set(title=f"{metric} of the video: {means}", ylabel=f"{metric} (%)")
    rows[-1, -1].set_xlabel("Frame")
    figure.legend(*rows[0, -1].get_legend_handles_labels(), loc="outside lower right", ncols=2)
    figure.suptitle(f"Where the two methods differ most on {describe_scored(data, sides[0].rows)}")
    return figure


def _draw_video(panels: Sequence[Axes], data: Benchmark, video: str, sides: Sequence[Side]) -> None:
    truth, *predictions, over_time = panels
    series = [data.score_frames(video, side.predictions(video)) for side in sides]
    gaps = [abs(ours.score - theirs.score) for ours, theirs in zip(*series, strict=True)]
    shown = [frames[np.nan_to_num(gaps).argmax()] for frames in series]
    t = shown[0].t
    frame = next(islice(data.frames(video), t, None))
    name = video if len(video) <= LONGEST else f"{video[: LONGEST - 3]}..."
    show(truth, with_labels(data, frame, shown[0].true), f"{name}\nThe truth in frame {t}")
    for axes, side, scored in zip(predictions, sides, shown, strict=True):
        title = textwrap.fill(f"{side.label}: {100 * scored.score:.1f}", LONGEST)
        show(axes, with_labels(data, frame, scored.predicted), title)
    for side, frames, style in zip(sides, series, LINES, strict=True):
        times, scores = [each.t for each in frames], [100 * each.score for each in frames]
        over_time.plot(times, scores, label=side.label, **style)  # type: ignore[arg-type]
    over_time.axvline(t, color="0.5", linewidth=0.8, linestyle=":")
    over_time.set(xlim=(0, None), ylim=(-3, 103))
    over_time.locator_params(axis="x", integer=True)
