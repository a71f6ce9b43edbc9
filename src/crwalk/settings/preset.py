"""All the settings of one preset."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from crwalk.runtime.errors import did_you_mean
from crwalk.settings.evaluation import BENCHMARKS, Adapt, Evaluate, SweepConfig
from crwalk.settings.fields import Count, Name, Positive, Section, Size
from crwalk.settings.sources import Baseline, Sources, Synthetic
from crwalk.settings.training import Shards, Train

TRIVIAL_BASELINES = ("untrained", "copy_first")


class Report(Section):
    examples: bool = True
    tuned_on: Count = 0
    notes: dict[str, str] = Field(default_factory=dict)


class Compute(Section):
    device: str = "auto"
    gpus: Size = 1
    threads: Size = 8
    workers: Count = 6
    compile: bool = False
    recompute: bool = False
    preflight: bool = True
    archives_on_disk: Annotated[Size, Field(ge=4)] = 8
    log_every: Size = 100
    checkpoint_steps: Size = 5000
    checkpoint_minutes: Positive = 15.0


class Revisions(Section):
    data: Size = 1
    train: Size = 1
    evaluate: Size = 1


# What each raised default of `Revisions` corrects, such as ("evaluate", 2). The workflow shows the
# sentence to those who have results of an earlier revision.
CORRECTIONS: dict[tuple[str, int], str] = {}


class Settings(Section):
    """One preset, with its overrides applied."""

    preset: Name
    local: dict[str, str] = Field(default_factory=dict)
    download: bool = True
    synthetic: Synthetic | None = None
    sources: Sources = Sources()
    shards: Shards = Shards()
    train: Train = Train()
    runs: dict[Name, Train]
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] = (0,)
    single_seed: tuple[Name, ...] = ()
    snapshots: Count = 7
    score_snapshots: tuple[Name, ...] = ()
    baselines: dict[Name, Baseline] = Field(default_factory=dict)
    stand_in: Name | None = None
    evaluate: Evaluate = Evaluate()
    adapt: Adapt | None = Adapt()
    sweep: SweepConfig | None = SweepConfig()
    report: Report = Report()
    compute: Compute = Compute()
    revisions: Revisions | Literal["source"] = Revisions()

    @property
    def benchmarks(self) -> list[str]:
        """The paper's three, and any other that is listed under `local`."""
        others = self.local.keys() - {"videos", *BENCHMARKS, *self.baselines}
        return [*BENCHMARKS, *sorted(others)]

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
        swept = (self.sweep and self.sweep.baselines) or ()
        for key, name in [("stand_in", self.stand_in), *(("sweep.baselines", n) for n in swept)]:
            if name and name not in self.baselines:
                hint = did_you_mean(name, self.baselines)
                raise ValueError(f"{key}: unknown baseline '{name}'. {hint}")
        return self
