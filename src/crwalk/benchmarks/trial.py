"""Everything that one evaluation needs to know, apart from its encoder. Imports no torch."""

from typing import Any

from crwalk.benchmarks import kind_of
from crwalk.runtime.errors import InputError
from crwalk.settings import BENCHMARKS, Adapt, Evaluate, Propagation, Section, Train
from crwalk.settings.protocols import PAPERS, Choice, Protocol, Rules, find_protocols


class Trial(Section):
    benchmark: str
    settings: tuple[Propagation, ...]  # predictions are written for the first
    size: int | None = None  # of a square that frames are squeezed to, whatever the rules say
    videos: int | None = None
    subcell: bool = False
    adapt: Adapt | None = None
    train: Train | None = None  # the walk that adaptation continues
    rules: Rules = Rules()

    @classmethod
    def of(cls, benchmark: str, protocol: Protocol) -> "Trial":
        rules, size = protocol.rules, None
        if isinstance(rules.size, tuple) and rules.size[0] == rules.size[1]:  # as keys spell it
            size, rules = rules.size[0], rules.but(size=None)
        return cls(benchmark=benchmark, settings=(protocol.propagation,), size=size, rules=rules)

    @property
    def all_rules(self) -> Rules:
        return self.rules.but(size=(self.size, self.size)) if self.size else self.rules

    def identity(self) -> dict[str, Any]:
        """With the paper's rules left out, so that earlier releases' evaluations resume."""
        own = self.rules.changes()
        return self.model_dump(mode="json", exclude={"rules"}) | ({"rules": own} if own else {})


def protocols_for(benchmark: str, choice: Choice | None) -> list[Protocol]:
    """By default the benchmark's first. The paper's has a size and a context for each."""
    kind = kind_of(benchmark)
    found = find_protocols(choice or (kind.protocols or [PAPERS])[0])
    if kind.protocols and any(protocol.name not in kind.protocols for protocol in found):
        raise InputError(
            f"{kind.title} takes the protocol {' or '.join(kind.protocols)}. Others are for DAVIS."
        )
    return [p.but(**kind.in_the_paper) if p.name == PAPERS else p for p in found]


def protocol_from(benchmark: str, evaluate: Evaluate) -> Protocol:
    """The chosen protocol, with those of the settings that are not at the paper's values."""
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
        protocol = protocol.but(name=f"{protocol.name} at the frames' own size", size=None)
    return protocol.changed(**changes | {"protocol": None, "videos": None})
