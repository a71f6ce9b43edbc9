"""The runs that a run depends on: the stage that `init` names, and the run that sets its budget."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from crwalk.runtime.errors import InputError, did_you_mean

Needs = dict[str, dict[str, str]]  # by run, and then by the setting that names the other run


def find_needs(runs: Mapping[str, Mapping[str, Any]], series: Mapping[str, Any]) -> Needs:
    """`runs` hold each run's `init` and `budget`. An `init` that is no run names weights."""
    needs: Needs = {name: {} for name in runs}
    for name, run in runs.items():
        for key in ("init", "budget"):
            if run.get(key) is None:
                continue
            if (other := str(run[key])) in series:
                choices = ", ".join(series[other]["values"])
                raise InputError(
                    f"runs.{name}.{key}: {other} is several runs. Name one: {choices}."
                )
            if other in runs:
                needs[name][key] = other
            elif key == "budget":
                hint = did_you_mean(other, runs.keys() - {name})
                raise InputError(f"runs.{name}.budget: unknown run '{other}'. {hint}")
    return needs


def earliest_first(needs: Needs) -> list[str]:
    graph = {name: others.values() for name, others in needs.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        key = next(key for key, other in needs[cycle[0]].items() if other == cycle[1])
        raise InputError(f"runs.{cycle[0]}.{key} makes a cycle: {' -> '.join(cycle)}") from None


def with_needed(wanted: Iterable[str], skip: list[str], needs: Needs) -> set[str]:
    """The runs to keep, which are the wanted ones and all that they depend on."""
    kept = set(wanted) - set(skip)
    for name in reversed(earliest_first(needs)):
        for key, other in needs[name].items() if name in kept else ():
            if other in skip:
                raise InputError(f"runs.{name}.{key} names {other}, which skip leaves out")
            kept.add(other)
    return kept
