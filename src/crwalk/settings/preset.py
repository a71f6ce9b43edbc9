"""All the settings of one preset."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from crwalk.runtime.errors import did_you_mean
from crwalk.settings.datasets import VIDEOS, Kind, TrainingSet, shares
from crwalk.settings.evaluation import (
    BENCHMARKS,
    MAIN_BENCHMARK,
    Adapt,
    Evaluate,
    Layout,
    OwnBenchmark,
    SweepConfig,
)
from crwalk.settings.fields import Count, Name, Positive, Section, Size
from crwalk.settings.report import Report, RunOptions, Series
from crwalk.settings.shards import Shards
from crwalk.settings.sources import Baseline, Sources, Synthetic
from crwalk.settings.training import Train

TRIVIAL_BASELINES = ("untrained", "copy_first")


class Compute(Section):
    device: str = "auto"
    gpus: Size = 1
    threads: Size = 8
    workers: Count = 6
    compile: bool | Literal["auto"] = "auto"
    tune: bool = False
    recompute: bool = False
    preflight: bool = True
    archives_on_disk: Annotated[Size, Field(ge=4)] = 8
    log_every: Size = 100
    checkpoint_steps: Size = 5000
    checkpoint_minutes: Positive = 15.0

    @property
    def on_cpu(self) -> bool:
        return self.device.startswith("cpu")


class Revisions(Section):
    data: Size = 1
    train: Size = 1
    evaluate: Size = 1


class Settings(Section):
    """One preset, with its overrides applied."""

    preset: Name
    local: dict[str, str] = Field(default_factory=dict)
    download: bool = True
    synthetic: Synthetic | None = None
    sources: Sources = Sources()
    datasets: dict[Name, TrainingSet] = Field(default_factory=dict)
    shards: Shards = Shards()
    train: Train = Train()
    runs: dict[Name, Train]
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] = (0,)
    single_seed: tuple[Name, ...] = ()
    snapshots: Count = 7
    score_snapshots: tuple[Name, ...] = ()
    baselines: dict[Name, Baseline] = Field(default_factory=dict)
    stand_in: Name | None = None
    listed_benchmarks: dict[Name, OwnBenchmark] = Field(default_factory=dict, alias="benchmarks")
    evaluate: Evaluate = Evaluate()
    adapt: Adapt | None = Adapt()
    sweep: SweepConfig | None = SweepConfig()
    report: Report = Report()
    compute: Compute = Compute()
    revisions: Revisions | Literal["source"] = Revisions()
    # Reading `runs` gives these three. They are no keys of params.yaml.
    run_options: SkipJsonSchema[dict[str, RunOptions]] = Field(default_factory=dict, exclude=True)
    series: SkipJsonSchema[dict[str, Series]] = Field(default_factory=dict, exclude=True)
    skipped: SkipJsonSchema[tuple[str, ...]] = Field((), exclude=True)

    @property
    def benchmarks(self) -> list[str]:
        """The paper's three, and any other that is listed under `benchmarks` or `local`."""
        named = {*self.listed_benchmarks, *self.local}
        others = {VIDEOS, *self.datasets, *BENCHMARKS, *self.baselines}
        return [*BENCHMARKS, *sorted(named - others)]

    @property
    def training_sets(self) -> dict[str, Kind]:
        """Those that a run draws from."""
        kinds: dict[str, Kind] = {VIDEOS: "videos"}
        kinds |= {name: each.kind for name, each in self.datasets.items()}
        used = {name for run in self.runs.values() for name in shares(run.data)}
        return {name: kind for name, kind in kinds.items() if name in used}

    def stages_of(self, run: str) -> list[str]:
        """The run, after the earlier stages that it starts from."""
        init = self.runs[run].init
        return [*self.stages_of(init), run] if init in self.runs else [run]

    def without_stages(self, run: str) -> Train:
        """It starts as its first stage does, so that it can be built before anything is trained."""
        first = self.runs[self.stages_of(run)[0]]
        return self.runs[run].replace(init=first.init)

    def layout_of(self, benchmark: str) -> Layout | None:
        """None for a benchmark that crwalk knows by its name."""
        listed = self.listed_benchmarks.get(benchmark)
        return listed.layout if listed and benchmark not in BENCHMARKS else None

    def benchmarks_of(self, method: str) -> list[str]:
        """Those that the settings ask for. The main run, the focus and the baselines get all."""
        if method in ("main", self.report.focus):
            return self.benchmarks
        claims = (c for c in self.report.claims if method in (c.better, c.worse))
        wanted = {MAIN_BENCHMARK, *self.listed_benchmarks, *(claim.benchmark for claim in claims)}
        wanted.update(self.options_of(method).evaluate_on, self.evaluated_apart(method))
        wanted.update(p.benchmark for p in self.report.pictures.values() if method in p.methods)
        return [name for name in self.benchmarks if name in wanted]

    def options_of(self, run: str) -> RunOptions:
        return self.run_options.get(run, RunOptions())

    def evaluate_of(self, method: str) -> Evaluate:
        return self.options_of(method).evaluate or self.evaluate

    def evaluated_apart(self, method: str) -> list[str]:
        """The benchmarks on which a run's own `evaluate` changes something."""
        ours, shared = dict(self.evaluate_of(method)), dict(self.evaluate)
        return [name for name in ours if ours[name] != shared.get(name)]

    def seeds_of(self, run: str) -> tuple[int, ...]:
        if self.stand_in:
            return ()
        return self.seeds[:1] if run in self.single_seed else self.seeds

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "main" not in self.runs:
            raise ValueError("runs needs one called 'main'")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("seeds lists a seed twice")
        if "main" in self.single_seed:
            raise ValueError("single_seed cannot list main; give one seed under seeds")
        names = [*self.runs, *self.baselines, *TRIVIAL_BASELINES, "adapted", *Sources.model_fields]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name '{twice[0]}' is taken; rename that run or baseline")
        if self.stand_in and self.report.focus != "main":
            raise ValueError("report.focus: with a stand_in, no run is trained")
        return self

    @model_validator(mode="after")
    def _runs_are_possible(self) -> Self:
        for name, run in self.runs.items():
            for each in shares(run.data):
                where = "train" if run.data == self.train.data else f"runs.{name}"
                _check_known(f"{where}.data", each, [VIDEOS, *self.datasets], "training set")
            if run.init in self.runs and len(self.seeds_of(run.init)) < len(self.seeds_of(name)):
                raise ValueError(
                    f"runs.{name}.init: single_seed lists {run.init}, so it must list {name} too"
                )
        return self

    @model_validator(mode="after")
    def _predictions_are_no_encoders(self) -> Self:
        swept = self.sweep and self.sweep.baselines
        encoders = {
            "stand_in": [self.stand_in],
            "sweep.baselines": swept or (),
            "local": self.local,
        }
        encoders["report.walks"] = [name for walk in self.report.walks for name in walk.methods]
        for name, baseline in self.baselines.items():
            for each in baseline.predictions or ():
                _check_known(f"baselines.{name}.predictions", each, self.benchmarks, "benchmark")
            for key in (key for key in encoders if baseline.predictions and name in encoders[key]):
                raise ValueError(f"{key}: {name} is a row of predictions, and has no encoder")
        return self

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if self.stand_in:
            _check_known("stand_in", self.stand_in, self.baselines, "baseline")
        for name in (self.sweep and self.sweep.baselines) or ():
            _check_known("sweep.baselines", name, self.baselines, "baseline")
        _check_known("report.focus", self.report.focus, self.runs, "run")
        adjustable = [*BENCHMARKS, *filter(self.layout_of, self.benchmarks)]
        for name in self.evaluate.model_extra or ():
            _check_known("evaluate", name, adjustable, "key")
        for run, options in self.run_options.items():
            for name in self.evaluated_apart(run):
                _check_known(f"runs.{run}.evaluate", name, adjustable, "key")
            for name in options.evaluate_on:
                _check_known(f"runs.{run}.evaluate_on", name, self.benchmarks, "benchmark")
        methods = [*self.runs, *self.skipped, *self.baselines, *TRIVIAL_BASELINES, "adapted"]
        for i, claim in enumerate(self.report.claims):
            _check_known(f"report.claims.{i}.better", claim.better, methods, "method")
            _check_known(f"report.claims.{i}.worse", claim.worse, methods, "method")
            _check_known(f"report.claims.{i}", claim.benchmark, self.benchmarks, "benchmark")
            if claim.better == claim.worse:
                raise ValueError(f"report.claims.{i}: better and worse are both {claim.better}")
        encoders = [name for name in methods if name not in ("copy_first", "adapted")]
        for key, known, what in (
            ("differences", methods, "method"),
            ("walks", encoders, "encoder"),
        ):
            for i, picture in enumerate(getattr(self.report, key)):
                _check_known(f"report.{key}.{i}", picture.benchmark, self.benchmarks, "benchmark")
                for name in picture.methods:
                    _check_known(f"report.{key}.{i}.methods", name, known, what)
        return self


def _check_known(key: str, name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        raise ValueError(f"{key}: unknown {what} '{name}'. {did_you_mean(name, known)}")
