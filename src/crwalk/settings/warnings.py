"""Warn of settings that have no effect, which would otherwise pass for an experiment."""

from collections.abc import Mapping
from typing import Any

from crwalk.runtime.console import warn_once
from crwalk.settings.datasets import shares
from crwalk.settings.evaluation import PAPER_KNN
from crwalk.settings.merging import merge
from crwalk.settings.preset import Settings
from crwalk.settings.training import FROM_INIT, Network

KNN_KEYS = (".context", ".topk", ".radius")


def warn_of_unused(settings: Settings) -> None:
    """Such a setting changes the key, so the same model would be trained again as an ablation."""
    shared, runs = settings.train, settings.runs
    for name, run in runs.items():
        for key, reason in run.unused.items():
            inherited = runs.get(run.init or "", shared) if key in FROM_INIT else shared
            if getattr(run, key) != getattr(inherited, key):
                warn_once(f"runs.{name}.{key} has no effect with {reason}.")
        kinds = {settings.training_sets[each] for each in shares(run.data)}
        if kinds == {"images"} and run.fps != shared.fps:
            warn_once(f"runs.{name}.fps has no effect with data: {run.data}.")
    # A preset describes its network whether or not it is given `init`.
    for key in shared.changes(*Network.model_fields):
        if all(key in run.unused for run in runs.values()):
            warn_once(f"train.{key} has no effect with {runs['main'].unused[key]}.")


def warn_of_overridden(
    values: Mapping[str, Any], overrides: Mapping[str, Any], preset: str
) -> None:
    """Of an edit at the top of params.yaml that the preset hides."""
    defaults = Settings.model_construct().model_dump(mode="json", exclude={"sources"})
    papers = {"evaluate": {name: dict(knn) for name, knn in PAPER_KNN.items()}}
    defaults = merge(defaults, papers)  # which released files spell out

    def compare(edited: Any, default: Any, override: Any, key: str) -> None:
        if all(isinstance(value, Mapping) for value in (edited, default, override)):
            for name in edited.keys() & default.keys() & override.keys():
                compare(edited[name], default[name], override[name], f"{key}.{name}")
        elif edited not in (default, override) and not (edited is None and key.endswith(KNN_KEYS)):
            warn_once(f"{key[1:]} has no effect: presets.{preset}{key} overrides it.")

    compare(values, defaults, overrides, "")


def warn_of_left_out(settings: Settings, overrides: Mapping[str, Any]) -> None:
    """Of a run that a preset describes, and that a list which it inherits leaves out."""
    if not overrides.keys() & {"only", "skip"}:
        for name in overrides.get("runs") or ():
            if name in settings.skipped:
                warn_once(f"The run {name} is left out. To train it, list it under only.")
