"""Give a run as many steps as cost another run's FLOPs. This imports torch only to count."""

import json
import subprocess
import sys
from collections.abc import MutableMapping
from functools import cache

from pydantic import TypeAdapter
from pydantic_core import to_json

from crwalk.runtime.console import set_up_logging
from crwalk.runtime.errors import InputError, TargetError, exit_on_error
from crwalk.runtime.storage import digest
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train


def with_budgets(
    settings: Settings, known: MutableMapping[str, int], *versions: object
) -> Settings:
    """Set the steps of each run with a `budget`. New counts of a step's FLOPs go into `known`.

    `versions` stand for whatever else the counts depend on.
    """
    budgets = {run: each.budget for run, each in settings.run_options.items() if each.budget}
    if not budgets or settings.stand_in:
        return settings
    involved = (stage for pair in budgets.items() for r in pair for stage in settings.stages_of(r))
    runs = {name: settings.without_stages(name) for name in involved}
    keys = {name: digest(train.changes("steps", "data"), versions) for name, train in runs.items()}
    if new := {name: train for name, train in runs.items() if keys[name] not in known}:
        known.update({keys[name]: flops for name, flops in _count(new).items()})

    def cost(stages: list[str]) -> int:
        return sum(steps(stage) * known[keys[stage]] for stage in stages)

    @cache
    def steps(name: str) -> int:
        if name not in budgets:
            return settings.runs[name].steps
        allowed, spent = (
            cost(settings.stages_of(budgets[name])),
            cost(settings.stages_of(name)[:-1]),
        )
        if (count := round((allowed - spent) / known[keys[name]])) < 1:
            raise InputError(
                f"runs.{name}.budget: {budgets[name]} costs {allowed:.3g} FLOPs, which leaves no "
                f"step of {known[keys[name]]:.3g} after the {spent:.3g} of earlier stages."
            )
        return count

    changed = {name: settings.runs[name].replace(steps=steps(name)) for name in budgets}
    return settings.model_copy(update={"runs": settings.runs | changed})


def _count(runs: dict[str, Train]) -> dict[str, int]:
    """In a process of its own, which keeps torch and the user's code out of Snakemake's."""
    command = [sys.executable, "-P", "-m", __name__]
    done = subprocess.run(command, input=to_json(runs), stdout=subprocess.PIPE)
    if done.returncode:
        raise InputError("No job was started, because counting a budget failed as shown above.")
    return json.loads(done.stdout.splitlines()[-1])  # the user's code may print too


def _count_here(runs: dict[str, Train]) -> dict[str, int]:
    from crwalk.training.cost import step_flops

    counts = {}
    for name, train in runs.items():
        try:
            counts[name] = step_flops(train)
        except TargetError as error:
            raise TargetError(f"runs.{name}.{error}") from error.__cause__
    return counts


if __name__ == "__main__":
    set_up_logging()
    with exit_on_error():
        counted = _count_here(TypeAdapter(dict[str, Train]).validate_json(sys.stdin.read()))
    print(f"\n{json.dumps(counted)}")
