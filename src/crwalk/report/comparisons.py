"""The list of a report's claims. Each is a function that yields the comparisons which test it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from crwalk.report.results import Results
from crwalk.report.study import Entry, describe
from crwalk.settings.evaluation import BENCHMARKS, MAIN_BENCHMARK
from crwalk.settings.report import Claim

RANDOM_WALKS = ("authors", "builtin", "builtin_1", "builtin_2", "builtin_3")
# The encoders that the paper says its walk beats.
PAPERS_BASELINES = ("imagenet_18", "imagenet_50", "moco_18", "moco_50", "vince", "timecycle", "uvc")


class Comparison(NamedTuple):
    """A side has one entry for each seed, and none if it was not run."""

    claim: str
    words: str
    better: list[Entry]
    worse: list[Entry]
    family: Literal["paper", "own"] | None = "paper"  # whose verdicts are corrected together


Test = Callable[[Results], Iterator[Comparison]]


def comparisons(results: Results) -> Iterator[Comparison]:
    """The user's come first."""
    own: list[Test] = [partial(_own_claim, claim) for claim in results.study.claims]
    for claim in (*own, *DEFAULT_CLAIMS):
        yield from claim(results)


def _own_claim(claim: Claim, results: Results) -> Iterator[Comparison]:
    sides, methods = (claim.better, claim.worse), results.study.methods
    better, worse = (results.label(name) if name in methods else name for name in sides)
    words = f"{better} against {worse}, on {results.study.kind(claim.benchmark).title}"
    ours, theirs = (results.select(name, claim.benchmark) for name in sides)
    yield Comparison(claim.text, words, ours, theirs, family="own")


def _against(results: Results, claim: str, method: str, label: str) -> Comparison:
    ours = results.main_method
    subject = "ours" if results.label(ours) == "Ours" else results.label(ours)
    words = f"{subject} against {label}"
    return Comparison(claim, words, results.select(ours), results.select(method))


def _on_benchmarks(
    results: Results, claim: str, words: str, better: str, worse: str
) -> Iterator[Comparison]:
    """On DAVIS, and on each other benchmark of the paper's that both runs were scored on."""
    for benchmark in BENCHMARKS:
        sides = results.select(better, benchmark), results.select(worse, benchmark)
        if benchmark == MAIN_BENCHMARK:
            yield Comparison(claim, words, *sides)
        elif all(sides):
            yield Comparison(claim, f"{results.study.kind(benchmark).title}, {words}", *sides)


def _trivial_baselines(results: Results) -> Iterator[Comparison]:
    for name in results.of_kind("trivial"):
        yield _against(results, "Beats the trivial baselines", name, _in_a_sentence(results, name))


def _in_a_sentence(results: Results, name: str) -> str:
    """A label that holds the user's stays as typed."""
    label = results.label(name)
    return label.lower() if label in ("Untrained", "Copy first frame") else label


def _baselines(results: Results) -> Iterator[Comparison]:
    claim = "Beats the baselines"
    listed = [name for name in results.of_kind("baseline", "own") if name in PAPERS_BASELINES]
    others = [name for name in listed if name != results.main_method]
    for name in filter(results.select, others):
        yield _against(results, claim, name, results.label(name))
    absent = [name for name in others if not results.select(name)]
    if absent or not others:
        yield Comparison(claim, f"{len(absent)} encoders without weights", [], [])


def _other_encoders(results: Results) -> Iterator[Comparison]:
    claim, left_out = "Not the paper's: beats another encoder", {*PAPERS_BASELINES, *RANDOM_WALKS}
    for name in filter(results.select, results.of_kind("baseline", "own")):
        if name not in left_out and name != results.main_method:
            yield _against(results, claim, name, results.label(name))._replace(family=None)


def _dropout(results: Results) -> Iterator[Comparison]:
    claim, select, ablations = "Moderate dropout helps", results.select, results.ablations
    runs, moderate = ablations.of("edge_dropout"), ablations.moderate_dropout
    with_, without = (runs.get(rate, "") for rate in (moderate, 0))
    yield from _on_benchmarks(results, claim, f"rate {moderate:g} against 0", with_, without)
    for a, b in ablations.dropout_pairs():
        if b != runs.get(0) and results.seeds(a) == results.seeds("main"):
            rest = describe(ablations.besides(a, "edge_dropout"))
            words = f"rate {results.runs[a].edge_dropout:g} against 0, with {rest}"
            yield Comparison(claim, words, select(a), select(b))


def _path_length(results: Results) -> Iterator[Comparison]:
    claim, runs = "Longer paths help", results.ablations.of("clip_length")
    long, short = max(runs), min(runs)
    if long == short:
        yield Comparison(claim, "one clip length", [], [])
    else:
        words = f"clips of {long} frames against {short}"
        yield from _on_benchmarks(results, claim, words, runs[long], runs[short])


def _motion(results: Results) -> Iterator[Comparison]:
    runs, fps = results.ablations.of("fps"), results.main.fps
    still = "" if fps == "inf" else runs.get("inf", "")
    words = "video against one repeated frame"
    yield from _on_benchmarks(results, "Real motion beats a still frame", words, "main", still)
    highest = max((rate for rate in runs if rate != "inf"), default=0)
    if highest > float(fps):
        words = f"{fps:g} fps against {highest:g}"
        yield from _on_benchmarks(results, "Faster playback helps", words, "main", runs[highest])


def _patches(results: Results) -> Iterator[Comparison]:
    for a, b in results.ablations.pairs("nodes"):
        nodes = results.runs[a].nodes, results.runs[b].nodes
        if a == "main" and nodes == ("patches", "feature_map"):
            words = "patches against cells of one map"
            yield from _on_benchmarks(results, "Patches beat one feature map", words, a, b)


def _training_time(results: Results) -> Iterator[Comparison]:
    focus = results.study.focus
    snapshots = results.select(focus, variant="snapshot")
    first = min((entry.step or 0 for entry in snapshots), default=0)
    words = f"{results.focus.steps:,} steps against {first:,}" if first else "no snapshots"
    earliest = [entry for entry in snapshots if entry.step == first]
    yield Comparison("More training helps", words, results.select(focus), earliest)


def _adaptation(results: Results) -> Iterator[Comparison]:
    sides = results.select("adapted"), results.select(results.study.focus)
    yield Comparison("Adaptation helps", "with against without", *sides)


def _context(results: Results) -> Iterator[Comparison]:
    ours, select = results.main_method, results.select
    for benchmark in BENCHMARKS:
        setting = results.study.setting(ours, benchmark)
        words = f"{results.study.kind(benchmark).title}, {setting.context} frames against 1"
        if setting.context <= 1:
            one = []
        elif benchmark == MAIN_BENCHMARK:
            one = select(ours, variant="sweep", setting=setting.replace(context=1))
            one += select(ours, variant="one_frame")
        else:
            one = select(ours, benchmark, "no_context")
        yield Comparison("Context helps", words, select(ours, benchmark), one)


def _negatives(results: Results) -> Iterator[Comparison]:
    claim = "Not the paper's: other clips as negatives help"
    for a, b in results.ablations.pairs("negatives"):
        if results.runs[a].negatives == "batch":
            sides = results.select(a), results.select(b)
            rest = results.ablations.besides(a, "negatives")
            words = "all clips against its own" + (f", with {describe(rest)}" if rest else "")
            yield Comparison(claim, words, *sides, family=None)


def _builtin(results: Results) -> Iterator[Comparison]:
    if results.main_method != "builtin" and results.select("builtin"):
        claim = "Not the paper's: beats builtin"
        yield _against(results, claim, "builtin", results.label("builtin"))._replace(family=None)


def _main_run(results: Results) -> Iterator[Comparison]:
    focus = results.study.focus
    claimed = {(each.better, each.worse, each.benchmark) for each in results.study.claims}
    if focus != "main" and (focus, "main", MAIN_BENCHMARK) not in claimed:
        claim = "Not the paper's: beats the main run"
        yield _against(results, claim, "main", results.label("main"))._replace(family=None)


DEFAULT_CLAIMS: tuple[Test, ...] = (
    _main_run,
    _trivial_baselines,
    _baselines,
    _dropout,
    _path_length,
    _motion,
    _patches,
    _training_time,
    _adaptation,
    _context,
    _negatives,
    _other_encoders,
    _builtin,
)
