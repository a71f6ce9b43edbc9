"""What a minute of training buys under each walk: the stored scores against CPU time."""

import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import seaborn as sns
import torch
from matplotlib import rc_context
from matplotlib.figure import Figure

from bench.measure import DATA, medians
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.encoders.registry import FOLDER
from crwalk.pipeline.plan import load_plan
from crwalk.report.figures import STYLE, footnote, save
from crwalk.report.long_form import scores_frame
from crwalk.report.plots import SIZE, curve
from crwalk.report.results import Results
from crwalk.runtime.storage import read_record
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from crwalk.training.state import TrainState

CPU = torch.device("cpu")
PLOT = Path("docs/learning.png")
LINES = {
    "Patch walk (small)": ("small", "main"),
    "Patch walk, dropout 0.1": ("small", "dropout_10"),
    "Dense walk (dense)": ("dense", "main"),
    "Dense walk (builtin)": ("dense", "builtin"),
}
WARM_BATCHES = 60  # after which most videos have been decoded


def curves() -> Iterator[str]:
    """A score's minutes are its steps times the CPU time of one step here, loading included."""
    studies = {name: Results(load_plan({"preset": name}).study) for name in ("small", "dense")}
    builtin = read_record(FOLDER / "provenance-1.json", "provenance")["settings"]["train"]
    trains = [studies[preset].runs.get(row) or Train(**builtin) for preset, row in LINES.values()]
    parts = []
    for (label, (preset, row)), train, seconds in zip(
        LINES.items(), trains, _step_seconds(trains), strict=True
    ):
        scores = curve(scores_frame(studies[preset]), row).fillna({"step": train.steps})
        parts.append(scores.assign(line=label, minutes=scores["step"] * seconds / 60))
        note = f"{train.steps * seconds / 60:.1f} minutes in all"
        yield f"| CPU time of a step: {label} | | {seconds:.3f} s | | {note} |"
    with rc_context(STYLE):
        save(_plot(pd.concat(parts, ignore_index=True), studies["dense"]), PLOT)


def _step_seconds(trains: list[Train]) -> list[float]:
    shards, threads = Shards(), torch.get_num_threads()

    def stepper(folder: Path, train: Train) -> Callable[[], object]:
        batches = Batches([*shard_files(folder, [shards.rate(train)]).values()], train, shards, 0)
        state, steps = TrainState(train, 0, CPU), count()
        for _ in range(WARM_BATCHES * batches.keeps):
            batches[next(steps)]
        return lambda: state.update(batches[next(steps)])

    torch.set_num_threads(1)
    with TemporaryDirectory() as name:
        rates = sorted(set(map(shards.rate, trains)))
        resample_source(DATA / "train-videos", shard_files(Path(name), rates), shards)
        calls = [stepper(Path(name), train) for train in trains]
        seconds = medians(*calls, rounds=11, clock=time.process_time)
    torch.set_num_threads(threads)
    return seconds


def _plot(points: pd.DataFrame, results: Results) -> Figure:
    figure = Figure(SIZE, layout="constrained")
    axes = figure.subplots()
    sns.lineplot(
        points, x="minutes", y="J&F", hue="line", style="line", markers=True, dashes=False,
        errorbar=("pi", 100), palette="colorblind", ax=axes,
    )  # fmt: skip
    score = 100 * results.scores(results.select("timm_18"))["J&F-Mean"]
    axes.axhline(score, color="0.4", linestyle="--", linewidth=1, label="ImageNet ResNet-18 (timm)")
    axes.set(xscale="log", xlabel="Minutes of training on one core", ylabel="J&F (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right", frameon=False)
    footnote(
        figure,
        f"Data: {results.data('davis')}. A line with no band has one seed. A line's earlier "
        "points are snapshots of the same runs.",
    )
    return figure
