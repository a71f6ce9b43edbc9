"""Lay one mapping of settings over another."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from crwalk.settings.evaluation import PAPER_KNN
from crwalk.settings.target import TARGET


def merge(base: Any, changes: Any) -> Any:
    """Mappings merge at every depth, but another `_target_` inherits no arguments."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    if TARGET in base and changes.get(TARGET, base[TARGET]) != base[TARGET]:
        return changes
    return {**base, **{key: merge(base.get(key), value) for key, value in changes.items()}}


def nest(dotted: str, value: Any) -> Any:
    """'train.steps', 5 -> {'train': {'steps': 5}}"""
    for key in reversed(dotted.split(".")):
        value = {key: value}
    return value


def overlay(values: Any, changes: Mapping[str, Any]) -> Any:
    """As `merge`, for whole presets, in which some choices replace inherited ones.

    `only` replaces an inherited `skip`, a new run joins an inherited `only`, and a protocol
    replaces the paper's values.
    """
    merged = merge(values, changes)
    if changes.get("only") is not None and "skip" not in changes:
        merged["skip"] = []
    if "only" not in changes:
        with suppress(KeyError, TypeError):  # nothing to join, or a shape that validation reports
            new = [name for name in changes["runs"] if name not in (values.get("runs") or ())]
            merged["only"] = merged["only"] + new
    for name, papers in PAPER_KNN.items():
        with suppress(AttributeError, KeyError, TypeError):  # validation reports a wrong shape
            chosen, found = changes["evaluate"][name], values["evaluate"][name]
            if "protocol" in chosen and found.get("protocol", "crw") == "crw":
                inherited = [k for k, v in papers if k not in chosen and found.get(k) == v]
                merged = merge(merged, {"evaluate": {name: dict.fromkeys(inherited)}})
    return merged
