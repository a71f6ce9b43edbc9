"""The paper's plots. As any figure's function, each takes `scores.csv` as a DataFrame."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import seaborn as sns
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.ticker import EngFormatter, LogLocator

from crwalk.report.score import NOT_RUN
from crwalk.report.skipped import read_skip_reason
from crwalk.settings.evaluation import BENCHMARKS

SIZE, DPI = (6.0, 3.4), 150
REFERENCES = {"copy_first": ":", "untrained": "--", "main": "-."}  # and the dashes of their lines
TASKS = dict(zip(BENCHMARKS, ("Objects", "Pose", "Parts"), strict=True))
NEAR = 4  # points of J&F that an axis may always grow by, to show a baseline
LEGEND_WIDTH = 24  # characters, since a long label would squeeze the axes
WIDE_RANGE = 20  # the ratio of values from which an axis is logarithmic

as_plain_text = rc_context({"text.parse_math": False})  # a $ in a user's label is a dollar sign


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """One line for each evaluation, with the mean J&F of its objects in percent."""
    keys = ["method", "label", "seed", "variant", "step", "context", "topk", "radius"]
    groups = scores[scores["metric"] == "J&F-Mean"].groupby(keys, dropna=False, sort=False)
    return (100 * groups["value"].mean()).rename("J&F").reset_index()


def curve(scores: pd.DataFrame, run: str) -> pd.DataFrame:
    """The lines of a run's snapshots and of its final weights."""
    lines = mean_scores(scores[scores["method"] == run])
    return lines[lines["variant"].isin(["snapshot", "final"])]


@as_plain_text
def over_training(
    scores: pd.DataFrame, title: str, runs: Sequence[tuple[str, str]], is_ordered: bool = False
) -> Figure:
    """J&F of each run's snapshots. `runs` pairs the legend's text with the run."""
    lines = pd.concat(curve(scores, run).assign(line=_entry(run, text)) for text, run in runs)
    figure, axes = _plot_lines(lines, "step", is_ordered)
    _add_references(axes, scores, with_main="main" not in dict(runs).values())
    axes.set(title=title, xlabel="Training steps", ylabel="J&F (%)")
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", integer=True, nbins=6)
    if lines["step"].max() >= 100_000:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


@as_plain_text
def gap(scores: pd.DataFrame, title: str, pairs: Sequence[tuple[str, str, str]]) -> Figure:
    """What edge dropout changes in each pair of runs, seed by seed. A text precedes each pair."""
    gaps = []
    for text, *pair in pairs:
        with_, without = (curve(scores, run).set_index(["step", "seed"])["J&F"] for run in pair)
        gaps.append((with_ - without).dropna().reset_index().assign(line=_entry(pair[0], text)))
    lines = pd.concat(gaps) if gaps else pd.DataFrame()
    figure, axes = _plot_lines(lines, "step")
    axes.axhline(0, color="0.4", linewidth=1)
    axes.set(title=title, xlabel="Training steps", ylabel="J&F with dropout minus without")
    if not lines.empty:
        _legend(axes)
        _logarithmic(axes)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


@as_plain_text
def over_sweep(
    scores: pd.DataFrame,
    title: str,
    setting: str,
    axis: str,
    fixed: Sequence[tuple[str, Mapping[str, float]]],
) -> Figure:
    """J&F against one setting of label propagation. `fixed` has each method's other settings."""
    swept = mean_scores(scores[scores["variant"] == "sweep"])
    lines = pd.concat(
        swept[swept["method"].eq(method) & swept[list(values)].eq(dict(values)).all(axis="columns")]
        for method, values in fixed
    )
    entries = list(map(_entry, lines["method"], lines["label"]))
    figure, axes = _plot_lines(lines.assign(line=entries), setting)
    _add_references(axes, scores)
    axes.set(title=title, xlabel=axis, ylabel="J&F (%)", xticks=sorted(lines[setting].unique()))
    return figure


@as_plain_text
def over_values(
    scores: pd.DataFrame,
    title: str,
    axis: str,
    values: Mapping[str, float | str],
    lines: Mapping[str, str],
) -> Figure:
    """J&F of runs against the value that each gives one setting. `lines` name each run's line."""
    final = mean_scores(scores[scores["method"].isin(values) & (scores["variant"] == "final")])
    ticks = list(dict.fromkeys(values.values()))
    numbers = [value for value in ticks if not isinstance(value, str)]
    positions = numbers if len(numbers) == len(ticks) else list(range(len(ticks)))
    x = final["method"].map({run: positions[ticks.index(value)] for run, value in values.items()})
    line = final["method"].map({run: _entry("series", text) for run, text in lines.items()})
    figure, axes = _plot_lines(final.assign(x=x, line=line), "x", len(set(lines.values())) > 1)
    _add_references(axes, scores, with_main=True)
    if 0 < WIDE_RANGE * min(positions) <= max(positions):
        _logarithmic(axes)
    axes.set_xticks(positions, [v if isinstance(v, str) else f"{v:g}" for v in ticks])
    axes.set(title=title, xlabel=axis, ylabel="J&F (%)")
    return figure


@as_plain_text
def qualitative(scores: pd.DataFrame, strips: Mapping[str, str]) -> Figure:
    """`strips` are the pictures of each benchmark's first video."""
    pictures = {b: imread(file) for b, file in strips.items() if not read_skip_reason(Path(file))}
    heights = [len(pictures[b]) / pictures[b].shape[1] if b in pictures else 0.04 for b in TASKS]
    figure = Figure((10, 9.6 * sum(heights) + 0.7), layout="constrained")
    figure.suptitle("Labels given in the first frame (left), propagated through the first video")
    rows = figure.subplots(len(TASKS), height_ratios=heights)
    for axes, (benchmark, task) in zip(rows, TASKS.items(), strict=True):
        if benchmark in pictures:
            axes.imshow(pictures[benchmark])
        else:
            axes.text(0.5, 0.5, str(NOT_RUN), ha="center", va="center")
        axes.set(xticks=[], yticks=[], ylabel=task, frame_on=False)
    return figure


@as_plain_text
def picture(scores: pd.DataFrame, file: str) -> Figure:
    """Shows what the rule `example` drew, pixel for pixel."""
    if why := read_skip_reason(Path(file)):
        figure = Figure((SIZE[0], 0.5))
        figure.text(0.5, 0.5, f"Not drawn: {why}", ha="center", wrap=True)
        return figure
    pixels = imread(file)
    figure = Figure((pixels.shape[1] / DPI, len(pixels) / DPI))
    axes = figure.add_axes((0, 0, 1, 1), frame_on=False, xticks=[], yticks=[])
    axes.imshow(pixels, interpolation="none")
    return figure


def _plot_lines(lines: pd.DataFrame, x: str, is_ordered: bool = False) -> tuple[Figure, Axes]:
    figure = Figure(SIZE, layout="constrained")
    axes = figure.subplots()
    if lines.empty:
        axes.text(0.5, 0.5, str(NOT_RUN), ha="center", transform=axes.transAxes)
    else:
        sns.lineplot(
            lines.astype({x: float}).reset_index(drop=True), x=x, y="J&F", hue="line", style="line",
            markers=True, dashes=False, errorbar=("pi", 100), ax=axes,
            palette="viridis" if is_ordered else "colorblind",
        )  # fmt: skip
    return figure, axes


def _add_references(axes: Axes, scores: pd.DataFrame, with_main: bool = False) -> None:
    """A horizontal line for each trivial baseline, and the legend.

    One that would squeeze the curves is left off the axes, and the legend gives its score.
    """
    final, (low, high) = mean_scores(scores[scores["variant"] == "final"]), axes.get_ylim()
    reach = max(high - low, NEAR) / 2
    for method, dashes in REFERENCES.items():
        lines = final[final["method"] == method]
        if lines.empty or (method == "main" and not with_main):
            continue
        score, label = lines["J&F"].mean(), _entry(method, lines["label"].iloc[0])
        if low - reach <= score <= high + reach:
            axes.axhline(score, color="0.4", linestyle=dashes, linewidth=1, label=label)
        else:
            axes.plot([], [], " ", label=f"{label}: {score:.1f}")
    _legend(axes)


def _entry(name: str, label: str) -> str:
    """`_legend` drops the name. Without it, equal labels would share a line, and _a have none."""
    return f"{name} {label}"


def _legend(axes: Axes) -> None:
    legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for text in legend.get_texts():
        text.set_text(textwrap.fill(text.get_text().partition(" ")[2], LEGEND_WIDTH))


def _logarithmic(axes: Axes) -> None:
    axes.set(xscale="log")
    axes.minorticks_off()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
