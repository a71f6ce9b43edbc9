"""Each claim against the measurements, by a paired bootstrap."""

from typing import Any

import numpy as np

from crwalk.benchmarks.base import Benchmark
from crwalk.benchmarks.metrics import Totals
from crwalk.report.comparisons import comparisons
from crwalk.report.results import NOT_RUN, Results
from crwalk.report.study import Entry
from crwalk.report.tables.table import Table
from crwalk.settings import BENCHMARKS

DRAWS = 10_000
MIN_VIDEOS = 5  # with fewer, resampling says too little for a verdict


def paired_difference(
    kind: type[Benchmark], better: Totals, worse: Totals
) -> tuple[float, float, float]:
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
        return (kind.compute_metrics(sums)[kind.headline] * seed_shares).sum(axis=1)

    difference = score(better) - score(worse)
    low, high = np.quantile(difference[1:], [0.025, 0.975])
    return float(difference[0]), float(low), float(high)


def verdict(low: float, high: float, videos: int, seeds: int) -> str:
    word = "supported" if low > 0 else "contradicted"
    if videos < MIN_VIDEOS or low <= 0 <= high:
        word = "inconclusive"
    return f"{word} (one seed)" if seeds == 1 else word


def _outcome(results: Results, better: list[Entry], worse: list[Entry]) -> dict[str, Any]:
    kind, totals = results.study.kind(better[0].benchmark), results.totals(better)
    difference, low, high = paired_difference(kind, totals, results.totals(worse))
    seeds, videos = totals.shape[:2]
    headline = kind.headline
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
    own = results.study.claims
    benchmarks = dict.fromkeys([*BENCHMARKS, *(claim.benchmark for claim in own)])
    return Table("Claims" if own else "The paper's claims", results.data(*benchmarks), rows, notes)
