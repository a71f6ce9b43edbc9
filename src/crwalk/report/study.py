"""The description of a report: its rows, and the file that holds each score."""

from pathlib import Path
from typing import Literal

from crwalk.settings import BENCHMARKS, Adapt, KnnConfig, Section, SweepConfig, Train
from crwalk.settings.protocols import Protocol

Variant = Literal["final", "no_context", "one_frame", "subcell", "snapshot", "sweep"]

TABLES = (
    "davis", "parts_and_pose", "supervised", "frame_rate", "ablations", "feature_map", "sweep",
    "videos", "train_settings", "test_settings", "claims",
)  # fmt: skip
TABLE_FORMATS = ("csv", "md", "tex")
FIGURES = (
    "training_time", "edge_dropout", "dropout_gap", "path_length", "context", "neighbours",
    "radius", "qualitative",
)  # fmt: skip
FIGURE_FORMATS = ("pdf", "png")


class Method(Section):
    """An encoder, or a trivial baseline such as copying the first frame."""

    label: str
    kind: Literal["trivial", "baseline", "own", "run", "adapted"]
    train: Train | None = None
    curves: tuple[Path, ...] = ()  # its training log for each seed
    version: str | None = None  # of the weights that crwalk ships, such as builtin-1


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
    path: Path
    index: int  # among the file's results
    trained: Trained | None = None


class Study(Section):
    preset: str
    stand_in: str | None  # the baseline that takes main's place, where nothing is trained
    methods: dict[str, Method]
    entries: tuple[Entry, ...]
    examples: dict[str, Example]  # of each benchmark
    accepted: Path  # the record of the results that count as current
    protocols: dict[str, Protocol]  # of each benchmark
    adapt: Adapt | None
    sweep: SweepConfig | None
    seeds: int
    tuned_on: int
    notes: dict[str, str]  # on each source's data

    @property
    def others(self) -> list[str]:
        """The benchmarks that the paper does not have."""
        return [name for name in self.protocols if name not in BENCHMARKS]

    @property
    def tables(self) -> list[str]:
        return [*TABLES, *self.others]


def differences(train: Section, main: Section) -> dict[str, object]:
    return {name: value for name, value in train if value != getattr(main, name)}


def describe(changes: dict[str, object]) -> str:
    return ", ".join(f"{setting} {show(value)}" for setting, value in changes.items())


def show(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(show, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def varies_only(train: Train, main: Train, setting: str) -> bool:
    """Whether a run belongs to the ablation of `setting`. The main run belongs to all."""
    return differences(train, main).keys() <= {setting}
