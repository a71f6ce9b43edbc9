"""Settings of label propagation."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from crwalk.settings.fields import Count, Positive, Section, Size, omitted_if_unset
from crwalk.settings.target import TARGET, Target
from crwalk.settings.training import Train

# The paper's benchmarks, and what its protocol changes for each. Sizes are the sides of squares.
PAPER_SETTINGS: dict[str, dict[str, int]] = {
    "davis": {},
    "jhmdb": {"context": 7, "size": 320},
    "vip": {"context": 4, "size": 560},
}
BENCHMARKS = tuple(PAPER_SETTINGS)
MAIN_BENCHMARK = "davis"  # which every run, snapshot and sweep is scored on

Layout = Literal["davis", "youtube-vos", "vip", "jhmdb"] | Target


class KnnConfig(Section):
    context: Count = 20
    topk: Size = 10
    radius: Positive = 12.0


PAPER_KNN = {
    name: KnnConfig(**{key: value for key, value in changes.items() if key != "size"})
    for name, changes in PAPER_SETTINGS.items()
}


class BenchmarkSettings(Section):
    context: Count | None = None  # None takes the protocol's value
    topk: Size | None = None
    radius: Positive | None = None
    size: Annotated[Size, Field(ge=16)] | None = None
    videos: Size | None = None
    protocol: str | dict[str, Any] = "crw"
    propagator: Target | None = omitted_if_unset()

    @model_validator(mode="after")
    def _gets_the_settings(self) -> Self:
        for key in KnnConfig.model_fields:
            if self.propagator and key in self.propagator.arguments:
                raise ValueError(f"give {key} beside the propagator, and not as its argument")
        return self


class OwnBenchmark(Section):
    """An entry of `benchmarks`. One that crwalk knows by name needs no layout."""

    layout: Layout | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        """A subclass stands in the place of the whole entry."""
        if isinstance(values, dict) and TARGET in values:
            return {"layout": values}
        return super()._known_keys(values or {})  # type: ignore[operator]


class Evaluate(Section):
    """Further keys are the names of the user's benchmarks."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, BenchmarkSettings] = Field(init=False)

    davis: BenchmarkSettings = BenchmarkSettings()
    jhmdb: BenchmarkSettings = BenchmarkSettings(size=PAPER_SETTINGS["jhmdb"]["size"])
    vip: BenchmarkSettings = BenchmarkSettings(size=PAPER_SETTINGS["vip"]["size"])

    def of(self, name: str, like: str) -> BenchmarkSettings:
        """One of the user's takes what it does not set from the paper's that it is `like`."""
        if name in BENCHMARKS:
            return getattr(self, name)
        own = self.__pydantic_extra__.get(name, BenchmarkSettings())
        return getattr(self, like).replace(**{"videos": None} | own.model_dump(exclude_unset=True))

    @model_validator(mode="before")
    @classmethod
    def _own_defaults(cls, values: Any) -> Any:
        """Changing one value of a benchmark leaves the others at that benchmark's defaults."""
        if not isinstance(values, dict):
            return values
        return values | {
            name: cls.model_fields[name].default.model_dump() | values[name]
            for name in BENCHMARKS
            if isinstance(values.get(name), dict)
        }


class Adapt(Section):
    every: Size = 5
    updates: Count = 100
    window: Size = 10
    learning_rate: Positive = 1e-4
    clip_length: Annotated[Size, Field(ge=2)] = 4
    batch_size: Size = 1

    def applied_to(self, train: Train) -> Train:
        """The settings with which a run goes on learning at test time."""
        short = train.replace(shortest_cycle=1, clip_length=self.clip_length)
        return short.in_one_pass(self.batch_size)


class SweepConfig(Section):
    context: tuple[Count, ...] = (1, 2, 4, 8, 12, 20)
    topk: tuple[Size, ...] = (1, 5, 10, 20)
    radius: tuple[Positive, ...] = (5.0, 12.0, 20.0)
    baselines: tuple[str, ...] | None = None

    def covers(self, baseline: str) -> bool:
        return self.baselines is None or baseline in self.baselines

    def around(self, base: KnnConfig) -> list[KnnConfig]:
        """The other settings to try. Each differs from `base` in one value."""
        varied = (base.replace(**{name: v}) for name, _ in base for v in getattr(self, name))
        return [setting for setting in dict.fromkeys(varied) if setting != base]
