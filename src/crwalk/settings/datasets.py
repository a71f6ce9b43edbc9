"""Settings of the training sets, and of how often a run draws from each."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, RootModel

from crwalk.settings.fields import Name, Number, Section

VIDEOS = "videos"  # the training set that every preset has

Kind = Literal["videos", "images"]


class TrainingSet(Section):
    kind: Kind


class Mixture(RootModel[dict[Name, Annotated[Number, Field(ge=0, allow_inf_nan=False)]]]):
    """The weight of each training set."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    def __hash__(self) -> int:
        return hash(frozenset(self.root))

    def __str__(self) -> str:
        return " + ".join(f"{weight:g} {name}" for name, weight in self.root.items())


def _simplest(value: Any) -> Any:
    """A weight of 0 takes an inherited set out, and a single set needs no weight."""
    if not isinstance(value, dict):
        return value
    weights = {name: weight for name, weight in Mixture(value).root.items() if weight}
    if not weights:
        raise ValueError("needs a training set with a weight above 0")
    return Mixture(weights) if len(weights) > 1 else next(iter(weights))


Data = Annotated[Name | Mixture, BeforeValidator(_simplest)]


def shares(data: str | Mixture) -> dict[str, float]:
    """The chance that a clip comes from each training set."""
    weights = data.root if isinstance(data, Mixture) else {data: 1.0}
    return {name: round(weight / sum(weights.values()), 12) for name, weight in weights.items()}
