"""The settings of one evaluation, apart from its encoder. This module imports no torch."""

from typing import Any, Self

from pydantic import Field, model_validator

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark, PointBenchmark
from crwalk.runtime.errors import InputError
from crwalk.runtime.privacy import public
from crwalk.settings.evaluation import (
    BENCHMARKS,
    PAPER_SETTINGS,
    Adapt,
    Evaluate,
    KnnConfig,
    Layout,
)
from crwalk.settings.fields import Section, omitted_if_unset
from crwalk.settings.protocols import (
    PAPER_PROTOCOL,
    Choice,
    PropagationConfig,
    Protocol,
    find_protocol,
    find_protocols,
)
from crwalk.settings.target import Target
from crwalk.settings.training import Train


class EvalConfig(Section):
    benchmark: str
    layout: Layout | None = omitted_if_unset()  # of a benchmark of the user's
    protocol: str = PAPER_PROTOCOL  # the label of its scores, which `of` takes from the protocol
    settings: tuple[KnnConfig, ...]  # predictions are written for the first
    size: int | None = None  # of a square that frames are squeezed to, whatever the rules say
    videos: int | None = None
    subcell: bool = False
    adapt: Adapt | None = None
    train: Train | None = None  # the walk that adaptation continues
    propagator: Target | None = omitted_if_unset()
    # Keys and provenance have always called this field `rules`.
    propagation: PropagationConfig = Field(PropagationConfig(), serialization_alias="rules")

    @classmethod
    def of(cls, kind: type[Benchmark], protocol: Protocol) -> "EvalConfig":
        """Refuses a protocol whose name would report a setting that the evaluation cannot use."""
        if unused := _unused(kind, protocol):
            raise InputError(
                f"Under the protocol track, {', '.join(unused)} would have no effect on points. "
                "Leave that out, or choose the protocol crw."
            )
        propagation, size = protocol.propagation, None
        # Keys spell a square by its side.
        if isinstance(propagation.size, tuple) and propagation.size[0] == propagation.size[1]:
            size, propagation = propagation.size[0], propagation.replace(size=None)
        return cls(
            benchmark=kind.name,
            layout=kind.layout,
            protocol=protocol.name,
            settings=(protocol.knn,),
            size=size,
            propagation=propagation,
        )

    @model_validator(mode="after")
    def _all_settings_act(self) -> Self:
        has_variants = len(self.settings) > 1 or self.subcell
        if has_variants and _matches_points(self.kind, self.propagation):
            raise ValueError("matched points have no sweep and no sub-cell variant")
        return self

    @property
    def kind(self) -> type[Benchmark]:
        return benchmark_class(self.benchmark, self.layout)

    @property
    def stage(self) -> str:
        """Whose code decides its scores."""
        if self.adapt:
            return "adapt"
        return "track" if self.propagation.is_refined else "evaluate"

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


def _matches_points(kind: type[Benchmark], config: PropagationConfig) -> bool:
    return config.points == "matched" and issubclass(kind, PointBenchmark)


def _unused(kind: type[Benchmark], protocol: Protocol) -> list[str]:
    if not _matches_points(kind, protocol):
        return []
    plain, used = find_protocol("track"), {"name", *KnnConfig.model_fields}
    if isinstance(protocol.size, int):
        used.add("size")
    return [key for key, value in protocol if key not in used and value != getattr(plain, key)]


def protocols_for(kind: type[Benchmark], choice: Choice | None) -> list[Protocol]:
    """Resolve `choice` for a benchmark. The paper's protocol has a size and context for each."""
    found = find_protocols(choice or (kind.protocols or [PAPER_PROTOCOL])[0])
    if kind.protocols and any(protocol.name not in kind.protocols for protocol in found):
        raise InputError(
            f"{kind.title} takes the protocol {' or '.join(kind.protocols)}. Others are for DAVIS."
        )
    found = [p.for_points() for p in found] if issubclass(kind, PointBenchmark) else found
    papers: dict[str, Any] = dict(PAPER_SETTINGS[kind.settings_of])
    if side := papers.get("size"):
        papers["size"] = side, side
    return [p.replace(**papers) if p.name == PAPER_PROTOCOL else p for p in found]


def protocol_from(kind: type[Benchmark], evaluate: Evaluate) -> Protocol:
    """The chosen protocol, with the values that the settings give beside it."""
    if kind.name not in BENCHMARKS and not kind.layout:
        return protocols_for(kind, None)[0]
    given, papers = evaluate.of(kind.name, kind.settings_of), getattr(Evaluate(), kind.settings_of)
    [protocol, *others] = protocols_for(kind, given.protocol)
    if others:
        raise InputError(f"evaluate.{kind.name}.protocol should be one protocol.")
    changes = {key: value for key, value in given if value != getattr(papers, key)}
    if changes.get("size"):
        changes["size"] = (given.size, given.size)
    elif "size" in changes:
        protocol = protocol.replace(name=f"{protocol.name} at the frames' own size", size=None)
    protocol = protocol.changed(**changes | dict.fromkeys(("protocol", "videos", "propagator")))
    if not given.propagator:
        return protocol
    if protocol.is_refined:
        raise InputError(
            f"evaluate.{kind.name}.propagator cannot replace the propagation of the protocol "
            f"{protocol.name}. Choose a published one, such as crw."
        )
    words = f"propagator {Target(public(given.propagator.root)).short}"
    joint = "," if " with " in protocol.name else " with"
    return protocol.replace(name=f"{protocol.name}{joint} {words}")


def propagator_from(kind: type[Benchmark], evaluate: Evaluate) -> Target | None:
    is_adjustable = kind.name in BENCHMARKS or kind.layout
    return evaluate.of(kind.name, kind.settings_of).propagator if is_adjustable else None
