"""The value types of the settings, and the base class of their sections."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from crwalk.runtime.errors import did_you_mean
from crwalk.runtime.privacy import public


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound must come first")
    return bounds


def one_of(*choices: int) -> AfterValidator:
    def check(value: int) -> int:
        if value not in choices:
            raise ValueError(f"should be one of {choices}")
        return value

    return AfterValidator(check)


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[Integer, Field(ge=0)]
Size = Annotated[Integer, Field(gt=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Chance = Annotated[Number, Field(ge=0, lt=1)]
Area = Annotated[Number, Field(gt=0, le=1)]
Rate = Annotated[
    Positive | Literal["inf"], BeforeValidator(lambda v: "inf" if v == math.inf else v)
]
# Names become parts of paths.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
Areas = Annotated[tuple[Area, Area], AfterValidator(_ordered)]
Ratios = Annotated[tuple[Positive, Positive], AfterValidator(_ordered)]
Depth = Annotated[Integer, one_of(10, 18, 50)]


def omitted_if_unset(default: Any = None) -> Any:
    """A field that is stored only where it is set, so that other records keep their bytes."""
    return Field(default, exclude_if=lambda value: value == default)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if isinstance(values, dict) and cls.model_config.get("extra") != "allow":
            known = [field.validation_alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    hint = did_you_mean(str(key), map(str, known))
                    raise ValueError(f"unknown key '{key}'. {hint}")
        return values

    def changes(self, *leave_out: str) -> dict[str, Any]:
        """What differs from the defaults. Keys hold only this, so a new setting changes none."""
        return self.model_dump(
            mode="json", exclude_defaults=True, by_alias=True, exclude=set(leave_out)
        )

    def public(self) -> Self:
        """Without the folders and the secrets that its values hold, for a report or a record."""
        return self.model_validate(public(self.model_dump()))

    def replace(self, **changes: Any) -> Self:
        return self.model_validate(self.model_dump() | changes)
