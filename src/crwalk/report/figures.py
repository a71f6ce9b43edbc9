"""The paper's plots, in one style."""

import textwrap
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import seaborn as sns
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.ticker import EngFormatter, LogLocator

from crwalk.report.caveats import explain
from crwalk.report.results import NOT_RUN, Results
from crwalk.report.study import FIGURE_FORMATS, Study
from crwalk.runtime.storage import atomic
from crwalk.settings import BENCHMARKS

SIZE, DPI = (6.0, 3.7), 150
STYLE = {
    **sns.axes_style("whitegrid"),
    **sns.plotting_context("paper", font_scale=1.1),
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
    "pdf.fonttype": 42,
}
NO_DATES = {"pdf": {"CreationDate": None}, "png": {}}  # so that equal plots are equal bytes
BANDS = "Bands span the seeds, where there are several."
TASKS = {"davis": "Objects", "jhmdb": "Pose", "vip": "Parts"}


def over_training(results: Results, title: str, runs: dict[str, str]) -> Figure:
    """J&F of each run's snapshots. `runs` goes from the legend's text to the run."""
    lines = pd.concat(results.curve(run).assign(line=label) for label, run in runs.items())
    figure, axes = _plot(results, title, lines, "step", "Training steps")
    axes.set_xlim(left=0)
    if results.main.steps >= 100_000:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def dropout_gap(results: Results) -> Figure:
    """What edge dropout changes in each pair of runs, seed by seed."""
    gaps = []
    for pair in results.dropout_pairs():
        with_, without = (results.curve(run).set_index(["step", "seed"])["J&F"] for run in pair)
        gap = (with_ - without).dropna().reset_index()
        gaps.append(gap.assign(line=" - ".join(pair), method=" ".join(pair)))
    lines = pd.concat(gaps) if gaps else pd.DataFrame()
    figure, axes = _plot_lines(results, lines, "step")
    axes.axhline(0, color="0.4", linewidth=1)
    axes.set_title("The effect of edge dropout")
    axes.set(xlabel="Training steps", ylabel="J&F with dropout minus without")
    if not lines.empty:
        _legend(axes)
        axes.set(xscale="log")
        axes.minorticks_off()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def over_setting(results: Results, title: str, setting: str, axis: str) -> Figure:
    lines = results.sweep(setting)
    lines = lines.assign(line=lines["method"].map(results.label))
    lines = lines.sort_values(
        "method", key=lambda names: names != results.main_method, kind="stable"
    )
    figure, axes = _plot(results, title, lines, setting, axis, "The lines show the first seed.")
    axes.set_xticks(sorted(lines[setting].unique()))
    return figure


def _plot(
    results: Results, title: str, lines: pd.DataFrame, x: str, axis: str, seeds: str = BANDS
) -> tuple[Figure, Axes]:
    """Lines of J&F, above those of the trivial baselines."""
    figure, axes = _plot_lines(results, lines, x, seeds)
    for trivial, dashes in zip(results.of_kind("trivial"), (":", "--"), strict=True):
        if scores := results.scores(results.select(trivial)):
            score, label = scores["J&F-Mean"].percent, results.label(trivial)
            axes.axhline(
                score, color="0.4", linestyle=dashes, linewidth=1, label=label + score.signs
            )
    axes.set(title=title, xlabel=axis, ylabel="J&F (%)")
    _legend(axes)
    return figure, axes


def _legend(axes: Axes) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _plot_lines(
    results: Results, lines: pd.DataFrame, x: str, seeds: str = BANDS
) -> tuple[Figure, Axes]:
    """`seeds` is a sentence for the footnote, in a study that has several.

    The column "method" names the rows that a line is of, with spaces between them.
    """
    figure = Figure(SIZE, layout="constrained")
    axes = figure.subplots()
    if lines.empty:
        axes.text(0.5, 0.5, NOT_RUN, ha="center", transform=axes.transAxes)
    else:
        sns.lineplot(
            lines.astype({x: float}).reset_index(drop=True), x=x, y="J&F", hue="line", style="line",
            markers=True, dashes=False, errorbar=("pi", 100), palette="colorblind", ax=axes,
        )  # fmt: skip
    note = f"Data: {results.data('davis')}. {results.model}"
    if results.study.seeds > 1:
        note += f" {seeds}"
    shown = {name for names in lines.get("method", ()) for name in names.split()}
    entries = (e for e in results.entries if e.benchmark == "davis" and e.method in shown)
    footnote(figure, " ".join([note, *explain(results.caveats_of(entries))]))
    return figure, axes


def qualitative(results: Results) -> Figure:
    strips = {name: imread(example.path) for name, example in results.examples.items()}
    heights = [len(strips[b]) / strips[b].shape[1] if b in strips else 0.04 for b in BENCHMARKS]
    figure = Figure((10, 9.6 * sum(heights) + 1), layout="constrained")
    figure.suptitle("Labels given in the first frame (left), propagated through the video")
    for axes, benchmark in zip(figure.subplots(3, height_ratios=heights), BENCHMARKS, strict=True):
        if benchmark in strips:
            axes.imshow(strips[benchmark])
        else:
            why = NOT_RUN if results.study.examples else "left out, as report.examples is false"
            axes.text(0.5, 0.5, why, ha="center", va="center")
        axes.set(xticks=[], yticks=[], ylabel=TASKS[benchmark], frame_on=False)
    caveats = set().union(*map(results.caveats.of_example, results.examples.values()))
    note = f"The first video of: {results.data(*BENCHMARKS)}. {results.model}"
    footnote(figure, " ".join([note, *explain(caveats)]))
    return figure


def footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(
        textwrap.fill(text, int(16 * figure.get_figwidth())), fontsize=7.5, color="0.3"
    )


def build(study: Study, folder: Path) -> None:
    results = Results(study)
    dropout = {f"dropout {v:g}": run for v, run in results.ablation("edge_dropout").items()}
    lengths = {f"{v} frames": run for v, run in results.ablation("clip_length").items()}
    figures: dict[str, Callable[[], Figure]] = {
        "training_time": lambda: over_training(results, "Training time", {"Ours": "main"}),
        "edge_dropout": lambda: over_training(results, "Edge dropout", dropout),
        "dropout_gap": lambda: dropout_gap(results),
        "path_length": lambda: over_training(results, "Path length", lengths),
        "context": lambda: over_setting(results, "Context", "context", "Previous frames, m"),
        "neighbours": lambda: over_setting(results, "Neighbours", "topk", "Neighbours, k"),
        "radius": lambda: over_setting(results, "Radius", "radius", "Radius in cells, r"),
        "qualitative": lambda: qualitative(results),
    }
    with rc_context(STYLE):
        for name, draw in figures.items():
            figure = draw()
            for suffix in FIGURE_FORMATS:
                with atomic(folder / "figures" / f"{name}.{suffix}") as temporary:
                    figure.savefig(temporary, format=suffix, dpi=DPI, metadata=NO_DATES[suffix])
