"""Find the runs that differ from each other in one setting alone."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

from crwalk.report.study import Study
from crwalk.settings.fields import Section
from crwalk.settings.training import Train

USUAL_DROPOUT = Train().edge_dropout


def differences(train: Section, main: Section) -> dict[str, object]:
    return {name: value for name, value in train if value != getattr(main, name)}


def varies_only(train: Train, main: Train, setting: str) -> bool:
    """Whether a run belongs to the ablation of `setting`. The main run belongs to all."""
    return differences(train, main).keys() <= {setting}


class Ablations:
    """`evaluations` say how each run is evaluated, which two runs of an ablation must share."""

    def __init__(self, runs: Mapping[str, Train], evaluations: Mapping[str, object]) -> None:
        self.runs, self.main = runs, runs["main"]
        self._alike = {n: run for n, run in runs.items() if evaluations[n] == evaluations["main"]}

    @classmethod
    def of_study(cls, study: Study, runs: Mapping[str, Train] | None = None) -> "Ablations":
        runs = runs or {name: each.train for name, each in study.methods.items() if each.train}
        return cls(runs, {name: study.methods[name].evaluation for name in runs})

    def of(self, setting: str) -> dict[Any, str]:
        """From each value of a setting to the first run that differs from main in that alone."""
        runs = [name for name, run in self._alike.items() if varies_only(run, self.main, setting)]
        by_value = {getattr(self.runs[name], setting): name for name in reversed(runs)}
        return {value: by_value[value] for value in sorted(by_value, key=float)}

    def in_order(self) -> list[str]:
        """All runs. Those that change the same settings stand together, by rising value."""
        groups: dict[tuple[str, ...], dict[str, list[float]]] = {}
        for name, run in self.runs.items():
            changed = differences(run, self.main)
            numbers = [value for value in changed.values() if isinstance(value, int | float)]
            groups.setdefault(tuple(changed), {})[name] = numbers
        return [name for group in groups.values() for name in sorted(group, key=group.__getitem__)]

    def pairs(self, setting: str) -> list[tuple[str, str]]:
        """Every two runs that differ in this setting alone, in both orders."""
        names = {run: name for name, run in reversed(self._alike.items())}
        both = permutations(reversed(names), 2)
        return [(names[a], names[b]) for a, b in both if differences(a, b).keys() == {setting}]

    def besides(self, run: str, setting: str) -> dict[str, object]:
        """What sets a run apart from the main one, other than this setting."""
        found = differences(self.runs[run], self.main)
        return {name: value for name, value in found.items() if name != setting}

    @property
    def moderate_dropout(self) -> float:
        """The rate that is compared with none: the main run's, or the nearest to the paper's."""
        rates = self.of("edge_dropout").keys() - {0}
        nearest = min(rates, key=lambda rate: abs(rate - USUAL_DROPOUT), default=USUAL_DROPOUT)
        return self.main.edge_dropout or nearest

    def dropout_pairs(self) -> list[tuple[str, str]]:
        """Runs with edge dropout, each with its twin without. The main run has one such pair."""
        without = self.of("edge_dropout").get(0)
        rates = {name: run.edge_dropout for name, run in self.runs.items()}
        return [
            (a, b)
            for a, b in self.pairs("edge_dropout")
            if not rates[b] and (b != without or rates[a] == self.moderate_dropout)
        ]
