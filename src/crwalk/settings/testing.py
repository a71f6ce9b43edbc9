"""Settings of label propagation."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from crwalk.settings.fields import Count, Positive, Section, Size

BENCHMARKS = ("davis", "jhmdb", "vip")  # the paper's


class Propagation(Section):
    context: Count = 20
    topk: Size = 10
    radius: Positive = 12.0


class Testing(Propagation):
    size: Annotated[Size, Field(ge=16)] | None = None
    videos: Size | None = None
    protocol: str | dict[str, Any] = "crw"


class Evaluate(Section):
    davis: Testing = Testing()
    jhmdb: Testing = Testing(context=7, size=320)
    vip: Testing = Testing(context=4, size=560)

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


class Sweep(Section):
    context: tuple[Count, ...] = (1, 2, 4, 8, 12, 20)
    topk: tuple[Size, ...] = (1, 5, 10, 20)
    radius: tuple[Positive, ...] = (5.0, 12.0, 20.0)
