"""Settings of label propagation."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from crwalk.settings.fields import Count, Positive, Section, Size

BENCHMARKS = ("davis", "jhmdb", "vip")  # the paper's


class KnnConfig(Section):
    context: Count = 20
    topk: Size = 10
    radius: Positive = 12.0


PAPER_KNN = {"davis": KnnConfig(), "jhmdb": KnnConfig(context=7), "vip": KnnConfig(context=4)}


class BenchmarkSettings(Section):
    context: Count | None = None  # None takes the protocol's value
    topk: Size | None = None
    radius: Positive | None = None
    size: Annotated[Size, Field(ge=16)] | None = None
    videos: Size | None = None
    protocol: str | dict[str, Any] = "crw"


class Evaluate(Section):
    davis: BenchmarkSettings = BenchmarkSettings()
    jhmdb: BenchmarkSettings = BenchmarkSettings(size=320)
    vip: BenchmarkSettings = BenchmarkSettings(size=560)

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
