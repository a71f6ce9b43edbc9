"""A setting that names code: `_target_` is a dotted path, and the other keys are its arguments."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import ConfigDict, RootModel, SerializationInfo, model_serializer, model_validator

TARGET, POSITIONAL, PARTIAL, REVISION = "_target_", "_args_", "_partial_", "_revision_"
SOURCE = "_source_"  # the hash of the target's code, which planning adds
DOTTED_PATH = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")


class Target(RootModel[dict[str, Any]]):
    """An argument may be a target too, as in Hydra."""

    model_config = ConfigDict(frozen=True)

    @property
    def name(self) -> str:
        return self.root[TARGET]

    @property
    def arguments(self) -> dict[str, Any]:
        return {key: v for key, v in self.root.items() if key not in (TARGET, REVISION, SOURCE)}

    @property
    def bare(self) -> "Target":
        """Without the version of its code."""
        return Target({TARGET: self.name} | self.arguments)

    @property
    def short(self) -> str:
        """The call without its modules, and without empty brackets."""
        return re.sub(r"^[\w.]*\.|\(\)$", "", str(self))

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return _describe(self.root)

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if TARGET not in self.root:
            raise ValueError(f"needs a {TARGET}, such as my_module.MyClass")
        for each in nested_targets(self.root):
            if not DOTTED_PATH.fullmatch(str(each[TARGET])):
                raise ValueError(
                    f"{TARGET} should be a dotted path, such as my_module.MyClass, "
                    f"got '{each[TARGET]}'"
                )
            if not isinstance(each.get(POSITIONAL, []), list):
                raise ValueError(f"{POSITIONAL} should be a list")
            for key in each.keys() - {TARGET, POSITIONAL, PARTIAL, REVISION, SOURCE}:
                if re.fullmatch(r"_.*_", str(key)):
                    raise ValueError(
                        f"unknown key '{key}'. Choose from: {TARGET}, {POSITIONAL}, {PARTIAL}, "
                        f"{REVISION}."
                    )
        try:
            json.dumps(self.root, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError("an argument is a date or not finite; put it in quotes") from None
        return self

    @model_serializer
    def _as_in_keys(self, info: SerializationInfo) -> dict[str, Any]:
        """Keys spell the hash as a revision, so that pinning a run to its hash repeats nothing."""
        version = self.root.get(REVISION, self.root.get(SOURCE))
        if not info.by_alias or version is None:
            return dict(self.root)
        return self.bare.root | {REVISION: str(version)}


def nested_targets(value: Any) -> Iterator[Mapping[str, Any]]:
    """Every mapping with a `_target_`, at any depth, the outermost first."""
    if isinstance(value, Mapping):
        if TARGET in value:
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from nested_targets(item)


def _describe(value: Any) -> str:
    """As the call would be written in Python."""
    if not (isinstance(value, Mapping) and TARGET in value):
        return repr(value)
    positional = map(_describe, value.get(POSITIONAL, ()))
    named = (f"{k}={_describe(v)}" for k, v in value.items() if not re.fullmatch(r"_.*_", k))
    return f"{value[TARGET]}({', '.join([*positional, *named])})"
