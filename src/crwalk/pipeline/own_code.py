"""Try the user's code before the first job, in a process of its own."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from crwalk.runtime.console import set_up_logging
from crwalk.runtime.errors import InputError, exit_on_error
from crwalk.settings.evaluation import Adapt, KnnConfig
from crwalk.settings.instantiate import bind
from crwalk.settings.preset import Settings
from crwalk.settings.target import Target
from crwalk.settings.training import Train

if TYPE_CHECKING:
    from crwalk.pipeline.graph import Job
    from crwalk.pipeline.plan import Plan


def try_own_code(plan: "Plan", jobs: Sequence["Job"]) -> None:
    """Only the code that these jobs will call. The trial prints what is wrong with it."""
    if not (trials := _trials(plan, jobs)):
        return
    done = subprocess.run([sys.executable, "-P", "-m", __name__], input=pickle.dumps(trials))
    if done.returncode:
        raise InputError(
            "No job was started, because the trial of your code failed as shown above. To start "
            "without a trial, set compute.preflight: false."
        )


def _trials(plan: "Plan", jobs: Sequence["Job"]) -> list[Callable[[], object]]:
    settings, trials = plan.settings, list[Callable[[], object]]()
    if ("figures", "") in jobs:
        for name, target in settings.report.figures.items():
            if target:
                trials.append(partial(bind, target, f"report.figures.{name}", "scores"))
    scored = {e.method for e in plan.study.entries if ("evaluate", e.path.stem) in jobs}
    for name, baseline in settings.baselines.items():
        if baseline.backbone and name in scored:
            trials.append(partial(bind, baseline.backbone, f"baselines.{name}.backbone"))
    for name, train in settings.runs.items():
        adapt = settings.adapt if name == settings.report.focus and "adapted" in scored else None
        trains = any(("train", job) in jobs for job in plan.trained(name))
        if train.targets and (trains or adapt):
            trials.append(partial(_try_run, name, train, settings, adapt))
    tried = set()
    for entry in plan.study.entries:
        config = plan.evaluations[entry.path.stem].config
        if config.propagator and ("evaluate", entry.path.stem) in jobs:
            run = plan.study.methods[entry.method].of or entry.method
            is_own = entry.benchmark in settings.evaluated_apart(run)
            key = f"{f'runs.{run}.' if is_own else ''}evaluate.{entry.benchmark}.propagator"
            if key not in tried:
                tried.add(key)
                trials.append(partial(_try_propagator, config.propagator, key, entry.setting))
    return trials


def _try_propagator(target: Target, key: str, knn: KnnConfig) -> None:
    from crwalk.evaluation.propagation.own_propagator import try_propagator  # which imports torch

    try_propagator(target, key, knn)


def _try_run(name: str, train: Train, settings: Settings, adapt: Adapt | None) -> None:
    from crwalk.training.trial import try_run  # which imports torch

    try_run(name, train, settings, adapt)


if __name__ == "__main__":
    set_up_logging()
    with exit_on_error():
        for trial in pickle.load(sys.stdin.buffer):
            trial()
