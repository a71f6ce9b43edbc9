"""The description of a report: its rows, and the file that holds each score."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.settings.datasets import Mixture
from crwalk.settings.evaluation import (
    BENCHMARKS,
    MAIN_BENCHMARK,
    Adapt,
    KnnConfig,
    Layout,
    SweepConfig,
)
from crwalk.settings.fields import Section
from crwalk.settings.protocols import Protocol
from crwalk.settings.report import Claim
from crwalk.settings.target import Target
from crwalk.settings.training import Train

Variant = Literal["final", "no_context", "one_frame", "subcell", "snapshot", "sweep"]

TABLES = (
    "davis", "parts_and_pose", "supervised", "frame_rate", "ablations", "feature_map", "sweep",
    "videos", "train_settings", "test_settings", "claims",
)  # fmt: skip
TABLE_FORMATS = ("csv", "md", "tex")
FIGURE_FORMATS = ("pdf", "png")


class Method(Section):
    """An encoder, or a trivial baseline such as copying the first frame."""

    label: str
    kind: Literal["trivial", "control", "baseline", "own", "predictions", "run", "adapted"]
    train: Train | None = None
    curves: tuple[Path, ...] = ()  # its training log for each seed
    version: str | None = None  # of the weights that crwalk ships, such as builtin-1
    of: str | None = None  # the run whose network and evaluation an untrained or adapted row has
    has_label: bool = False  # whether the user gave it one
    evaluation: dict[str, str] = Field(default_factory=dict)  # what its own `evaluate` changes


class Trained(Section):
    """A model that the workflow trains."""

    weights: Path
    curve: Path  # which holds the training's provenance, even where the weights are absent


class Example(Section):
    path: Path
    trained: Trained | None


class Entry(Section):
    """One seed's score of one method under one setting."""

    method: str
    benchmark: str
    variant: Variant
    setting: KnnConfig
    step: int | None
    seed: int | None
    path: Path
    index: int  # among the file's results
    trained: Trained | None = None


class Plot(Section):
    """One figure. `target` is called with the scores of `methods` on `benchmarks`, or with all."""

    target: Target
    title: str
    caption: str = ""
    section: str = "Further figures"  # of the page
    methods: tuple[str, ...] | None = None
    benchmarks: tuple[str, ...] | None = None
    note: str = ""  # for the footnote, in a study with several seeds
    is_wide: bool = False  # on the page
    shows_examples: bool = False


class Study(Section):
    preset: str
    stand_in: str | None  # the baseline that takes main's place, where nothing is trained
    focus: str = "main"
    methods: dict[str, Method]
    entries: tuple[Entry, ...]
    examples: dict[str, Example]  # of each benchmark
    pictures: dict[str, Path] = Field(default_factory=dict)  # by the name of their figure
    protocols: dict[str, Protocol]  # of each benchmark
    adapt: Adapt | None
    sweep: SweepConfig | None
    seeds: int
    tuned_on: int
    notes: dict[str, str]  # on each source's data
    layouts: dict[str, Layout]  # of the user's benchmarks
    limited: tuple[str, ...]  # the benchmarks of which only the first videos are scored
    claims: tuple[Claim, ...]  # the user's
    figures: dict[str, Plot] = Field(default_factory=dict)
    tables: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        """The method that the report is about."""
        return self.stand_in or self.focus

    def kind(self, benchmark: str) -> type[Benchmark]:
        return benchmark_class(benchmark, self.layouts.get(benchmark))

    @property
    def others(self) -> list[str]:
        """The benchmarks that the paper does not have."""
        return [name for name in self.protocols if name not in BENCHMARKS]

    @property
    def paper_figures(self) -> list[str]:
        """Their names in paper/, where a table's caption may have taken a figure's own."""
        return [f"{name}_figure" if name in self.tables else name for name in self.figures]

    def setting(self, method: str, benchmark: str = MAIN_BENCHMARK) -> KnnConfig:
        """That of the method's row, which is the protocol's unless the run has its own."""
        wanted = method, benchmark, "final"
        own = (e.setting for e in self.entries if (e.method, e.benchmark, e.variant) == wanted)
        return next(own, self.protocols[benchmark].knn)


def describe(changes: dict[str, object]) -> str:
    return ", ".join(f"{setting} {show(value)}" for setting, value in changes.items())


def show(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(show, value))
    if isinstance(value, Target | Mixture | str):
        return str(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
