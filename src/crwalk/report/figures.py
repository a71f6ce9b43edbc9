"""Draw and save each figure of the study, in one style, with a footnote that names its data."""

import textwrap
from pathlib import Path

import matplotlib
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.text import Text

from crwalk.report import plots
from crwalk.report.caveats import explain
from crwalk.report.fonts import add_fonts
from crwalk.report.listed import remove_unlisted
from crwalk.report.long_form import scores_frame
from crwalk.report.results import Results
from crwalk.report.study import FIGURE_FORMATS, Plot, Study
from crwalk.report.tables.latex_text import latex_caption
from crwalk.runtime.errors import TargetError
from crwalk.runtime.storage import atomic, write_text
from crwalk.settings.instantiate import describe_value, instantiate, own_code

STYLE = {
    **sns.axes_style("whitegrid"),
    **sns.plotting_context("paper", font_scale=1.1),
    "pdf.fonttype": 42,
}
NO_DATES = {"pdf": {"CreationDate": None}, "png": {}}  # so that equal plots are equal bytes


def build(study: Study, folder: Path) -> None:
    matplotlib.use("agg")  # the user's function may go through pyplot
    results = Results(study)
    scores = scores_frame(results)
    for (name, plot), in_paper in zip(study.figures.items(), study.paper_figures, strict=True):
        setting, text = f"report.figures.{name}", _note(plot, results)
        with matplotlib.rc_context(STYLE):
            figure = draw(plot, scores, setting)
            add_fonts(figure)  # before the footnote measures it
            note = footnote(figure, text)
            if lacking := add_fonts(figure):
                note.set_text(f"{note.get_text()}\n{lacking}")
            with own_code(plot.target, setting):
                for suffix in FIGURE_FORMATS:
                    save(figure, folder / "figures" / f"{name}.{suffix}")
                note.remove()
                remove_title(figure)
                save(figure, folder / "paper" / f"{in_paper}.pdf")
        caption = latex_caption(f"{plot.title}. {text}", f"fig:{name}")
        write_text(folder / "paper" / f"{in_paper}.caption.tex", caption)
    remove_unlisted(folder / "figures", study.figures, FIGURE_FORMATS)
    remove_unlisted(folder / "paper", study.paper_figures, ("pdf", "caption.tex"), ".figures")


def remove_title(figure: Figure) -> None:
    """The titles of several panels stay, since they tell the panels apart."""
    figure.suptitle("").set_visible(False)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    for side in ("left", "center", "right") if len(panels) == 1 else ():
        panels[0].set_title("", loc=side)


def draw(plot: Plot, scores: pd.DataFrame, setting: str) -> Figure:
    for column, wanted in (("method", plot.methods), ("benchmark", plot.benchmarks)):
        if wanted is not None:
            scores = scores[scores[column].isin(wanted)]
    drawn = instantiate(plot.target, setting, scores.copy())
    figure = getattr(drawn, "figure", None)  # axes and seaborn's grids have one too
    if not isinstance(figure, Figure):
        raise TargetError(
            f"{setting}: {plot.target.name} should return a matplotlib figure, not "
            f"{describe_value(drawn)}."
        )
    return figure


def footnote(figure: Figure, text: str) -> Text:
    """It lies below the figure, whatever the layout, and `save` makes room for it."""
    wrapped = textwrap.fill(text, int(16 * figure.get_figwidth()))
    bottom = min(0, figure.get_tightbbox().y0 / figure.get_figheight())
    return figure.text(
        0.5, bottom - 0.01, wrapped, ha="center", va="top", size=7.5, color="0.3", parse_math=False
    )


def save(figure: Figure, path: Path) -> None:
    suffix = path.suffix[1:]
    with atomic(path) as temporary:
        figure.savefig(
            temporary, format=suffix, dpi=plots.DPI, metadata=NO_DATES[suffix], bbox_inches="tight"
        )


def _note(plot: Plot, results: Results) -> str:
    benchmarks = plot.benchmarks or list(dict.fromkeys(e.benchmark for e in results.entries))
    sentences = [f"Data: {results.data(*benchmarks)}.", results.model]
    if plot.note and results.study.seeds > 1:
        sentences.append(plot.note)
    shown = (e for e in results.entries if plot.methods is None or e.method in plot.methods)
    caveats = results.caveats_of(entry for entry in shown if entry.benchmark in benchmarks)
    if plot.shows_examples:
        caveats.update(*map(results.caveats.of_example, results.examples.values()))
    return " ".join([*sentences, *explain(caveats)])
