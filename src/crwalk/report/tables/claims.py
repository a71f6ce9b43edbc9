"""Each claim against the measurements."""

from typing import Any

from crwalk.report.comparisons import Comparison, comparisons
from crwalk.report.results import Results
from crwalk.report.score import NOT_RUN
from crwalk.report.statistics import ALPHA, POWER, Difference, holm, paired_difference
from crwalk.report.tables.cells import PValue
from crwalk.report.tables.table import Table

MIN_VIDEOS = 5  # with fewer, their variance says too little for a verdict

NOTES = (
    "Differences are in points, with a 95% t-interval from a jackknife over the videos and the "
    "variance over the seeds. With one seed the interval leaves out seed variance, and another "
    "seed could change the verdict.",
    f"A verdict needs a p below {ALPHA}, and {MIN_VIDEOS} videos. Holm's method corrects p for the "
    "number of the paper's claims, and separately for any claims of the study's own. The intervals "
    "are not corrected, and nor are the rows marked as not the paper's.",
    f"Detectable is the smallest true difference that would get a verdict {POWER:.0%} of the time.",
)


def claims(results: Results) -> Table:
    listed = list(comparisons(results))
    rows: list[dict[str, Any]] = [
        {"Claim": each.claim, "Comparison": each.words, "Verdict": NOT_RUN} for each in listed
    ]
    tested = {i: each for i, each in enumerate(listed) if each.better and each.worse}
    families: dict[object, list[int]] = {}
    for i, each in tested.items():
        families.setdefault(each.family or i, []).append(i)
    for members in families.values():
        differences = [_difference(results, tested[i]) for i in members]
        corrected = holm([difference.p for difference in differences])
        # Holm's procedure stopped at this level, which an open claim would have had to pass.
        alpha = ALPHA / max(1, sum(p >= ALPHA for p in corrected))
        for i, difference, p in zip(members, differences, corrected, strict=True):
            rows[i] |= _outcome(results, tested[i], difference, p, alpha)
    notes = [*NOTES, f"The verdicts hold for this model and data alone. {results.model}"]
    benchmarks = dict.fromkeys(each.better[0].benchmark for each in tested.values())
    return Table(
        "Claims" if results.study.claims else "The paper's claims",
        results.data(*benchmarks),
        rows,
        [*notes, *results.see_departures],
        best=None,
        only_in_csv=["Videos", "Seed variance"],  # which the data and the verdict name already
    )


def verdict(difference: float, p: float, videos: int, seeds: int) -> str:
    word = "supported" if difference > 0 else "contradicted"
    if videos < MIN_VIDEOS or p >= ALPHA:
        word = "inconclusive"
    return f"{word} (one seed)" if seeds == 1 else word


def _difference(results: Results, comparison: Comparison) -> Difference:
    kind = results.study.kind(comparison.better[0].benchmark)
    return paired_difference(kind, *map(results.totals, (comparison.better, comparison.worse)))


def _outcome(
    results: Results, comparison: Comparison, difference: Difference, p: float, alpha: float
) -> dict[str, Any]:
    better, worse = comparison.better, comparison.worse
    headline = results.study.kind(better[0].benchmark).headline
    videos = len(results.videos(better[0].benchmark))
    # A baseline has no seeds, and so leaves the number to the other side.
    seeds = min((len(side) for side in (better, worse) if side[0].seed is not None), default=1)
    word = verdict(difference.mean, p, videos, seeds)
    margin = 100 * difference.margin() if videos > 1 else float("nan")
    is_open = word.startswith("inconclusive") and videos >= MIN_VIDEOS
    return {
        "Verdict": word,
        "Metric": headline.removesuffix("-Mean"),
        "Score": results.scores(better)[headline].percent,
        "Against": results.scores(worse)[headline].percent,
        "Difference": 100 * difference.mean,
        "Low": 100 * difference.mean - margin,
        "High": 100 * difference.mean + margin,
        "p": PValue(p),
        "Detectable": 100 * difference.detectable(alpha) if is_open else None,
        "Videos": videos,
        "Seed variance": "included" if seeds > 1 else "left out",
    }
