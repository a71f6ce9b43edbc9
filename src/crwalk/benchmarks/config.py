"""The settings of one evaluation, apart from its encoder. This module imports no torch."""

from typing import Any, Self

from pydantic import Field, model_validator

from crwalk.benchmarks import benchmark_class
from crwalk.benchmarks.base import PointBenchmark
from crwalk.runtime.errors import InputError
from crwalk.settings import BENCHMARKS, Adapt, Evaluate, KnnConfig, Section, Train
from crwalk.settings.protocols import (
    PAPER_PROTOCOL,
    Choice,
    PropagationConfig,
    Protocol,
    find_protocol,
    find_protocols,
)


class EvalConfig(Section):
    benchmark: str
    protocol: str = PAPER_PROTOCOL  # the label of its scores, which `of` takes from the protocol
    settings: tuple[KnnConfig, ...]  # predictions are written for the first
    size: int | None = None  # of a square that frames are squeezed to, whatever the rules say
    videos: int | None = None
    subcell: bool = False
    adapt: Adapt | None = None
    train: Train | None = None  # the walk that adaptation continues
    # Keys and provenance have always called this field `rules`.
    propagation: PropagationConfig = Field(PropagationConfig(), serialization_alias="rules")

    @classmethod
    def of(cls, benchmark: str, protocol: Protocol) -> "EvalConfig":
        """Refuses a protocol whose name would report a setting that the evaluation cannot use."""
        if unused := _unused(benchmark, protocol):
            raise InputError(
                f"Under the protocol track, {', '.join(unused)} would have no effect on points. "
                "Leave that out, or choose the protocol crw."
            )
        propagation, size = protocol.propagation, None
        if (
            isinstance(propagation.size, tuple) and propagation.size[0] == propagation.size[1]
        ):  # as keys spell it
            size, propagation = propagation.size[0], propagation.replace(size=None)
        return cls(
            benchmark=benchmark,
            protocol=protocol.name,
            settings=(protocol.knn,),
            size=size,
            propagation=propagation,
        )

    @model_validator(mode="after")
    def _all_settings_act(self) -> Self:
        if _matches_points(self.benchmark, self.propagation) and (
            self.settings[1:] or self.subcell
        ):
            raise ValueError("matched points have no sweep and no sub-cell variant")
        return self

    @property
    def stage(self) -> str:
        """Whose code decides its scores."""
        return "adapt" if self.adapt else "evaluate"

    @property
    def with_size(self) -> PropagationConfig:
        return (
            self.propagation.replace(size=(self.size, self.size)) if self.size else self.propagation
        )

    def identity(self) -> dict[str, Any]:
        """What decides the predictions. Defaults are left out, so that older evaluations resume."""
        own = self.propagation.changes()
        unused: Any = {"propagation": True, "protocol": True, "train": {"init"}}
        return self.model_dump(mode="json", exclude=unused) | ({"rules": own} if own else {})


def _matches_points(benchmark: str, config: PropagationConfig) -> bool:
    return config.points == "matched" and issubclass(benchmark_class(benchmark), PointBenchmark)


def _unused(benchmark: str, protocol: Protocol) -> list[str]:
    if not _matches_points(benchmark, protocol):
        return []
    plain = find_protocol("track")
    used = {"name", *KnnConfig.model_fields, *["size"] * isinstance(protocol.size, int)}
    return [key for key, value in protocol if key not in used and value != getattr(plain, key)]


def protocols_for(benchmark: str, choice: Choice | None) -> list[Protocol]:
    """Resolve `choice` for a benchmark. The paper's protocol has a size and context for each."""
    kind = benchmark_class(benchmark)
    found = find_protocols(choice or (kind.protocols or [PAPER_PROTOCOL])[0])
    if kind.protocols and any(protocol.name not in kind.protocols for protocol in found):
        raise InputError(
            f"{kind.title} takes the protocol {' or '.join(kind.protocols)}. Others are for DAVIS."
        )
    found = [p.for_points() for p in found] if issubclass(kind, PointBenchmark) else found
    return [p.replace(**kind.paper_settings) if p.name == PAPER_PROTOCOL else p for p in found]


def protocol_from(benchmark: str, evaluate: Evaluate) -> Protocol:
    """The chosen protocol, with the values that the settings give beside it."""
    if benchmark not in BENCHMARKS:
        return protocols_for(benchmark, None)[0]
    given, papers = (getattr(section, benchmark) for section in (evaluate, Evaluate()))
    [protocol, *others] = protocols_for(benchmark, given.protocol)
    if others:
        raise InputError(f"evaluate.{benchmark}.protocol should be one protocol.")
    changes = {key: value for key, value in given if value != getattr(papers, key)}
    if changes.get("size"):
        changes["size"] = (given.size, given.size)
    elif "size" in changes:
        protocol = protocol.replace(name=f"{protocol.name} at the frames' own size", size=None)
    return protocol.changed(**changes | {"protocol": None, "videos": None})
