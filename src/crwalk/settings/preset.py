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
    snapshots: Count = 7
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "main" not in self.runs:
            raise ValueError("runs needs one called 'main'")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("seeds lists a seed twice")
        names = [*self.runs, *self.baselines, *TRIVIAL_BASELINES, "adapted", *Sources.model_fields]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name '{twice[0]}' is taken; rename that run or baseline")
        if self.stand_in and self.stand_in not in self.baselines:
            hint = did_you_mean(self.stand_in, self.baselines)
            raise ValueError(f"stand_in: unknown baseline '{self.stand_in}'. {hint}")
        return self
