"""Each claim of the paper against the measurements, by a paired bootstrap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crwalk.benchmarks import benchmark_class
from crwalk.benchmarks.metrics import Totals, compute_metrics
from crwalk.report.results import NOT_RUN, Results
from crwalk.report.study import Entry, describe, differences
from crwalk.report.tables.table import Table
from crwalk.settings import BENCHMARKS

DRAWS = 10_000
MIN_VIDEOS = 5  # with fewer, resampling says too little for a verdict
NO_BASELINES = ("authors", "builtin", "builtin_1", "builtin_2")  # random walks themselves

Comparison = tuple[str, str, list[Entry], list[Entry]]  # claim, words, expected better, worse


def paired_difference(benchmark: str, better: Totals, worse: Totals) -> tuple[float, float, float]:
    """The difference in the headline figure, and its 95% interval. Inputs are [seeds,videos,...].

    Both sides get the same draw of videos, and of seeds where both have several.
    """
    rng = np.random.default_rng(0)
    videos, seeds = better.shape[1], max(len(better), len(worse))

    def draws(n: int) -> np.ndarray:
        """How often each of n is drawn. The first draw is the sample itself."""
        return np.vstack([np.ones(n), rng.multinomial(n, np.full(n, 1 / n), DRAWS)])

    video_counts, seed_shares = draws(videos), draws(seeds) / seeds

    def score(totals: Totals) -> Totals:
        sums = np.tensordot(video_counts, totals, (1, 1))  # [draws,seeds,...]
        return (
            compute_metrics(benchmark, sums)[benchmark_class(benchmark).headline] * seed_shares
        ).sum(axis=1)

    difference = score(better) - score(worse)
    low, high = np.quantile(difference[1:], [0.025, 0.975])
    return float(difference[0]), float(low), float(high)


def verdict(low: float, high: float, videos: int, seeds: int) -> str:
    word = "supported" if low > 0 else "contradicted"
    if videos < MIN_VIDEOS or low <= 0 <= high:
        word = "inconclusive"
    return f"{word} (one seed)" if seeds == 1 else word


def comparisons(results: Results) -> Iterator[Comparison]:
    select, main = results.select, results.select("main")
    main_method = results.main_method
    ours, who = select(main_method), results.label(main_method).lower()
    for name in results.of_kind("trivial"):
        yield (
            "Beats the trivial baselines",
            f"{who} against {results.label(name).lower()}",
            ours,
            select(name),
        )
    others = [
        n for n in results.of_kind("baseline", "own") if n not in (main_method, *NO_BASELINES)
    ]
    for name in filter(select, others):
        yield "Beats the baselines", f"{who} against {results.label(name)}", ours, select(name)
    absent = [name for name in others if not select(name)]
    if absent or not others:
        yield "Beats the baselines", f"{len(absent)} encoders without weights", main, []

    dropout, moderate = results.ablation("edge_dropout"), results.moderate_dropout
    with_, without = (select(dropout.get(value, "")) for value in (moderate, 0))
    yield "Moderate dropout helps", f"rate {moderate:g} against 0", with_, without
    for a, b in results.dropout_pairs():
        run, rate = results.runs[a], results.main.edge_dropout
        if b != dropout.get(0) and results.seeds(a) == results.seeds("main"):
            rest = describe(differences(run.replace(edge_dropout=rate), results.main))
            words = f"rate {run.edge_dropout:g} against 0, with {rest}"
            yield "Moderate dropout helps", words, select(a), select(b)

    lengths = results.ablation("clip_length")
    long, short = max(lengths), min(lengths)
    words = f"clips of {long} frames against {short}" if long > short else "one clip length"
    yield "Longer paths help", words, select(lengths[long]), select(lengths[short]) * (long > short)

    still = select(results.ablation("fps").get("inf", "")) * (results.main.fps != "inf")
    yield "Real motion beats a still frame", "video against one repeated frame", main, still
    rates = {fps: run for fps, run in results.ablation("fps").items() if fps != "inf"}
    if rates and (highest := max(rates)) > float(results.main.fps):
        words = f"{results.main.fps:g} fps against {highest:g}"
        yield "Faster playback helps", words, main, select(rates[highest])
    for a, b in results.pairs("nodes"):
        if a == "main" and (results.main.nodes, results.runs[b].nodes) == (
            "patches",
            "feature_map",
        ):
            yield "Patches beat one feature map", f"{a} against {b}", main, select(b)

    steps = results.main.steps
    first = min((entry.step or 0 for entry in select("main", variant="snapshot")), default=0)
    words = f"{steps:,} steps against {first:,}" if first else "no snapshots"
    yield "More training helps", words, main, select("main", variant="snapshot", step=first)

    yield "Adaptation helps", "with against without", select("adapted"), main

    for benchmark in BENCHMARKS:
        setting = results.study.protocols[benchmark].knn
        words = f"{benchmark_class(benchmark).title}, {setting.context} frames against 1"
        if benchmark == "davis":
            one = select(main_method, variant="sweep", setting=setting.replace(context=1))
            one += select(main_method, variant="one_frame")
        else:
            one = select(main_method, benchmark, "no_context")
        yield "Context helps", words, select(main_method, benchmark), one * (setting.context > 1)

    for a, b in results.pairs("negatives"):
        if results.runs[a].negatives == "batch":
            yield (
                "Not the paper's: other clips as negatives help",
                f"{a} against {b}",
                select(a),
                select(b),
            )
    if main_method != "builtin" and (builtin := select("builtin")):
        words = f"{who} against {results.label('builtin')}"
        yield "Not the paper's: beats builtin", words, ours, builtin


def _outcome(results: Results, better: list[Entry], worse: list[Entry]) -> dict[str, Any]:
    benchmark, totals = better[0].benchmark, results.totals(better)
    difference, low, high = paired_difference(benchmark, totals, results.totals(worse))
    seeds, videos = totals.shape[:2]
    headline = benchmark_class(benchmark).headline
    seeds = min(seeds, results.seeds(worse[0].method) or seeds)
    return {
        "Verdict": verdict(low, high, videos, seeds),
        "Metric": headline.removesuffix("-Mean"),
        "Score": results.scores(better)[headline].percent,
        "Against": results.scores(worse)[headline].percent,
        "Difference": 100 * difference,
        "Low": 100 * low,
        "High": 100 * high,
        "Videos": videos,
        "Seed variance": "included" if seeds > 1 else "left out",
    }


def claims(results: Results) -> Table:
    rows = [
        {"Claim": claim, "Comparison": words}
        | (_outcome(results, better, worse) if better and worse else {"Verdict": NOT_RUN})
        for claim, words, better, worse in comparisons(results)
    ]
    notes = [
        f"Differences are in points, with a 95% interval from {DRAWS:,} paired bootstrap draws. A "
        "claim is supported if the interval is above 0 and contradicted if it is below; with fewer "
        f"than {MIN_VIDEOS} videos it is inconclusive. Intervals are not widened for the "
        "number of claims.",
        "Videos are drawn, and so are the seeds of each side that has several. With one seed the "
        "interval leaves out seed variance, and another seed could change the verdict.",
        f"The verdicts hold for this model and data alone. {results.model}",
        *results.departures,
    ]
    return Table("The paper's claims", results.data(*BENCHMARKS), rows, notes)
