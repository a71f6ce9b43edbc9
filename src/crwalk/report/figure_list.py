"""The list of a report's figures: the paper's, one for each series of runs, and the user's."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from crwalk.report.ablation import Ablations
from crwalk.report.study import Plot, Study, describe
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK
from crwalk.settings.preset import TRIVIAL_BASELINES, Settings
from crwalk.settings.report import Differences, Series, Walk
from crwalk.settings.target import Target

BANDS = "Bands span the seeds, where there are several."
TRAINING, PROPAGATION = "Variations of training", "Variations of propagation"
OF_SEVERAL_RUNS = ("edge_dropout", "dropout_gap", "path_length")


def list_figures(study: Study, settings: Settings) -> dict[str, Plot]:
    """An entry of `report.figures` replaces a figure of the same name, and null removes it."""
    figures = {
        name: plot for name, plot in _papers_figures(study).items() if _has_data(name, plot, study)
    }
    compared = {name: series for name, series in settings.series.items() if len(series.values) > 1}
    figures |= {f"run_{name}": _of_series(series) for name, series in compared.items()}
    requests = settings.report.pictures
    figures |= {name: _of_picture(study, requests[name], p) for name, p in study.pictures.items()}
    for name, target in settings.report.figures.items():
        if target:
            figures[name] = Plot(target=target, title=name.replace("_", " ").capitalize())
        else:
            figures.pop(name, None)
    return figures


def _has_data(name: str, plot: Plot, study: Study) -> bool:
    if plot.shows_examples:
        return bool(study.examples)
    variant = "sweep" if plot.section == PROPAGATION else "snapshot"
    shown = {e.method for e in study.entries if e.variant == variant} & set(plot.methods or ())
    return len(shown) >= (2 if name in OF_SEVERAL_RUNS else 1)


def _papers_figures(study: Study) -> dict[str, Plot]:
    ablations = Ablations.of_study(study)
    return {
        "training_time": _over_training(
            "Training time",
            "How far the model is above the trivial baselines, and whether it still gains.",
            {study.methods[study.focus].label: study.focus},
            is_ablation=False,
        ),
        "edge_dropout": _over_training(
            "Edge dropout",
            "In the paper, a moderate rate ends above none.",
            {f"dropout {rate:g}": run for rate, run in ablations.of("edge_dropout").items()},
        ),
        "dropout_gap": _dropout_gap(ablations),
        "path_length": _over_training(
            "Path length",
            "In the paper, longer clips learn faster and end higher.",
            {f"{length} frames": run for length, run in ablations.of("clip_length").items()},
        ),
        "context": _over_sweep(
            study, "context", "Context", "Previous frames, m", "What more previous frames add."
        ),
        "neighbours": _over_sweep(
            study,
            "topk",
            "Neighbours",
            "Neighbours, k",
            "How much the number of voting cells matters.",
        ),
        "radius": _over_sweep(
            study,
            "radius",
            "Radius",
            "Radius in cells, r",
            "Too small a window loses fast motion, and too large a one lets look-alikes in.",
        ),
        "qualitative": Plot(
            target=_target(
                "qualitative", strips={b: e.path.as_posix() for b, e in study.examples.items()}
            ),
            title="Propagated labels",
            caption="Labels are given in the left frame only. See whether they stay in place.",
            section="Benchmarks",
            methods=(),
            benchmarks=BENCHMARKS,
            is_wide=True,
            shows_examples=True,
        ),
    }


def _over_training(
    title: str, caption: str, runs: dict[str, str], is_ablation: bool = True
) -> Plot:
    target = _target("over_training", title=title, runs=list(runs.items()), is_ordered=is_ablation)
    return _lines(
        target, title, caption, dict.fromkeys([*runs.values(), "main", *TRIVIAL_BASELINES])
    )


def _dropout_gap(ablations: Ablations) -> Plot:
    """The legend says what else sets each pair apart from the main run."""
    pairs = []
    for with_, without in ablations.dropout_pairs():
        run, others = ablations.runs[with_], ablations.besides(with_, "edge_dropout")
        words = describe(others).replace("_", " ") or "as the main run"
        pairs.append((f"Rate {run.edge_dropout:g}; {words}", with_, without))
    title = "The effect of edge dropout"
    caption = "Whether the gap between two runs that differ in dropout alone closes with training."
    runs = (run for _, *pair in pairs for run in pair)
    return _lines(_target("gap", title=title, pairs=pairs), title, caption, runs)


def _over_sweep(study: Study, setting: str, title: str, axis: str, caption: str) -> Plot:
    swept = [entry.method for entry in study.entries if entry.variant == "sweep"]
    methods = list(dict.fromkeys([study.subject, *swept]))
    fixed = [(name, study.setting(name).model_dump(exclude={setting})) for name in methods]
    target = _target("over_sweep", title=title, setting=setting, axis=axis, fixed=fixed)
    plot = _lines(target, title, caption, [*methods, *TRIVIAL_BASELINES])
    return plot.replace(section=PROPAGATION, note="The lines show the first seed.")


def _of_series(series: Series) -> Plot:
    lines = {run: series.others[run] or series.label for run in series.values}
    arguments = {"axis": series.setting, "values": series.values, "lines": lines}
    target = _target("over_values", title=series.label, **arguments)
    caption = f"One run for each value of {series.setting}."
    return _lines(target, series.label, caption, [*series.values, "main", *TRIVIAL_BASELINES])


def _of_picture(study: Study, request: Differences | Walk, path: Path) -> Plot:
    labels = [study.methods[name].label for name in request.methods]
    if isinstance(request, Walk):
        title = "The walk from the point {:g}, {:g}".format(*request.point)
        caption = "Where the walker is likely to be. See whether it stays on its part of the scene."
    else:
        title = " against ".join(labels)
        caption = "The videos on which they differ most, at the frame with the widest gap."
    return Plot(
        target=_target("picture", file=path.as_posix()),
        title=title,
        caption=caption,
        section="Benchmarks",
        methods=request.methods,
        benchmarks=(request.benchmark,),
        note="The picture shows the first seed.",
        is_wide=True,
    )


def _lines(target: Target, title: str, caption: str, methods: Iterable[str]) -> Plot:
    return Plot(
        target=target,
        title=title,
        caption=caption,
        section=TRAINING,
        methods=tuple(methods),
        benchmarks=(MAIN_BENCHMARK,),
        note=BANDS,
    )


def _target(function: str, **arguments: Any) -> Target:
    return Target({"_target_": f"crwalk.report.plots.{function}"} | arguments)
