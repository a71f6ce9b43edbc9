"""Load the named propagation protocols from `protocols.yaml`, which explains each key."""

import math
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.text import parse_yaml, read_text
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.fields import Count, Number, Positive, Section, Size
from crwalk.settings.params import explain

Side = Annotated[Size, Field(ge=16)]
Choice = str | os.PathLike[str] | Mapping[str, Any]  # a name, a file with one row, or a row

PAPER_PROTOCOL = "crw"


class PropagationConfig(Section):
    """A protocol's settings apart from context, top k and radius. Defaults are the paper's."""

    size: Side | tuple[Side, Side] | None = None
    multiple: Size | Literal["patch"] | None = None
    resize: Literal["pillow_bilinear", "pillow_bicubic", "bilinear_8_bit", "bilinear"] = (
        "pillow_bilinear"
    )
    subtract_mean: bool = False
    margin: Size | None = None
    window: Literal["disc", "square"] = "disc"
    edge: bool = False
    first_windowed: bool = False
    first_copies: Count | None = None
    ties: bool = False
    temperature: Positive | None = None
    classifier: Annotated[Number, Field(ge=0)] = 0.0
    sharpen: Positive = 1.0
    shrink: Literal["bilinear", "area", "nearest"] = "bilinear"
    enlarge: Literal["bilinear", "guided", "nearest"] = "bilinear"
    labels_at: Literal["mask", "input"] = "mask"
    nearest: Literal["centre", "corner"] = "centre"
    stretch: bool = False
    points: Literal["maps", "matched"] = "maps"

    @property
    def is_refined(self) -> bool:
        """Whether it uses anything that the `track` protocol adds to the paper's propagation."""
        in_votes = self.margin or self.subtract_mean or self.classifier or self.sharpen != 1
        return bool(in_votes or self.enlarge == "guided" or self.points == "matched")

    def input_size(self, height: int, width: int, patch: int) -> tuple[int, int]:
        if isinstance(self.size, tuple):
            return self.size
        short = min(height, width)
        h, w = (side * (self.size or short) / short for side in (height, width))
        if self.multiple == "patch":
            return math.ceil(h / patch) * patch, math.ceil(w / patch) * patch
        if step := self.multiple:
            long = max(step, int(max(h, w) // step) * step)
            return (long, round(w)) if h > w else (round(h), long)
        return round(h), round(w)


class Protocol(PropagationConfig, KnnConfig):
    """One row of `protocols.yaml`."""

    name: str

    @property
    def propagation(self) -> PropagationConfig:
        return PropagationConfig(**self.model_dump(include=set(PropagationConfig.model_fields)))

    @property
    def knn(self) -> KnnConfig:
        return KnnConfig(**self.model_dump(include=set(KnnConfig.model_fields)))

    def for_points(self) -> "Protocol":
        """`track` has its own context, top k and radius for masks. Points take the paper's."""
        return self.replace(**dict(find_protocol("crw").knn)) if self.name == "track" else self

    def changed(self, **changes: Any) -> "Protocol":
        """Apply the changes that are not None, and add them to the protocol's name."""
        if (side := changes.get("size")) and isinstance(self.size, tuple) and isinstance(side, int):
            changes["size"] = tuple(round(s * side / min(self.size)) for s in self.size)
        changes = {k: v for k, v in changes.items() if v is not None and v != getattr(self, k)}
        words = ", ".join(f"{key} {_show(value)}" for key, value in changes.items())
        name = f"{self.name} with {words}" if words else self.name
        return _checked(self.model_dump() | changes | {"name": name}, "")


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return "x".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


@cache
def _rows() -> dict[str, Any]:
    path = Path(__file__).with_suffix(".yaml")
    return parse_yaml(read_text(path), path)


def find_protocols(choice: Choice) -> list[Protocol]:
    """Returns one protocol, unless `choice` names a list such as "all"."""
    if isinstance(choice, Mapping):
        return [_own({"name": "own"} | dict(choice), "The protocol: ")]
    if isinstance(row := _rows().get(str(choice)), list):
        return [find_protocol(name) for name in row]
    if row:
        return [Protocol(name=str(choice), **row)]
    if not (path := Path(choice)).is_file():
        hint = did_you_mean(str(choice), _rows())
        raise InputError(f"'{choice}' is no protocol and no file. {hint}")
    row, name = parse_yaml(read_text(path), path), path.name
    if isinstance(row, dict) and [type(value) for value in row.values()] == [dict]:
        [row] = row.values()  # copied together with its name, which it may no longer deserve
    if not isinstance(row, dict):
        raise InputError(f"{path} should hold a protocol's keys, such as `topk: 5`.")
    return [_own({"name": name} | row, f"{path}: ")]


def find_protocol(choice: Choice) -> Protocol:
    first, *others = find_protocols(choice)
    if others:
        raise InputError(f"'{choice}' is several protocols, and only `crwalk evaluate` takes it.")
    return first


def _own(row: dict[str, Any], where: str) -> Protocol:
    """A row of the user's may take a known protocol's name only together with what differs."""
    own = _checked(row, where)
    if not isinstance(_rows().get(own.name), dict):
        return own
    known = find_protocol(own.name)
    words = ", ".join(f"{k} {_show(v)}" for k, v in own if v != getattr(known, k))
    return own.replace(name=f"{own.name} with {words}") if words else own


def _checked(row: dict[str, Any], where: str) -> Protocol:
    try:
        return Protocol.model_validate(row)
    except ValidationError as error:
        raise InputError(where + explain(error)) from None
