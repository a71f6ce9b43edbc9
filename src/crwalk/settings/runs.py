"""Turn the entries of `runs` into the full settings of each run that the preset keeps."""

import re
from collections.abc import Mapping
from typing import Any

from crwalk.runtime.console import warn_once
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.settings.merging import merge, nest
from crwalk.settings.report import RunOptions
from crwalk.settings.target import TARGET
from crwalk.settings.training import Network

RANGES = ("frame_area", "patch_area", "crop_ratio")  # one value of these is a list already

Entry = dict[str, Any]


def section(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} should be a mapping of keys to values")
    return dict(value or {})


def resolve_runs(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` are a preset's. Returns them as `Settings` takes them."""
    train = section(values.get("train"), "train")
    entries, series = _expand(section(values.get("runs"), "runs"))

    def listed(key: str) -> list[str]:
        """The name of a series stands for all its runs."""
        if not isinstance(names := values.get(key) or [], list):
            raise InputError(f"{key} should be a list of runs")
        found: list[str] = []
        for name in map(str, names):
            if name not in entries and name not in series:
                hint = did_you_mean(name, [*entries, *series])
                raise InputError(f"unknown run under {key} '{name}'. {hint}")
            found += series[name]["values"] if name in series else [name]
        return found

    wanted = entries if values.get("only") is None else ["main", *listed("only")]
    skip = listed("skip")
    kept = {name: entry for name, entry in entries.items() if name in wanted and name not in skip}
    runs = {name: _settings(train, entry) for name, entry in kept.items()}
    _keep_network_ablations(runs, kept)
    for each in series.values():
        each["values"] = {run: value for run, value in each["values"].items() if run in kept}
    return {key: value for key, value in values.items() if key not in ("skip", "only")} | {
        "runs": runs,
        "run_options": {name: _options(entry) for name, entry in kept.items()},
        "series": {name: each for name, each in series.items() if each["values"]},
        "skipped": [name for name in entries if name not in kept],
        "single_seed": listed("single_seed"),
        "score_snapshots": listed("score_snapshots"),
    }


def _expand(given: Mapping[str, Any]) -> tuple[dict[str, Entry], dict[str, dict[str, Any]]]:
    """An entry that lists values of a setting gives one run for each, named NAME_VALUE."""
    entries: dict[str, Entry] = {}
    series: dict[str, dict[str, Any]] = {}
    for name, entry in given.items():
        entry = section(entry, f"runs.{name}")
        varied = [key for key, value in entry.items() if _lists_values(str(key), value)]
        if not varied:
            entries[name] = entry
            continue
        setting, label = varied[0], entry.get("label")
        if name == "main" or varied[1:] or not entry[setting]:
            raise InputError(
                f"runs.{name}.{varied[-1]}: a run other than main may list one or more values "
                "of a single setting"
            )
        series[name] = {"setting": setting, "label": label or name, "values": {}}
        for value in entry[setting]:
            text = _text(value)
            run = f"{name}_{re.sub(r'[^A-Za-z0-9.-]+', '_', text)}"
            if run in entries or run in given:
                raise InputError(f"runs.{name}.{setting}: two runs would be named {run}")
            entries[run] = entry | {setting: value, "label": f"{label or name}, {setting} {text}"}
            series[name]["values"][run] = value if type(value) in (int, float) else text
    return entries, series


def _lists_values(key: str, value: Any) -> bool:
    if not isinstance(value, list) or key in RunOptions.model_fields:
        return False
    return key not in RANGES or any(isinstance(item, list) for item in value)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return str(value.get(TARGET)).rpartition(".")[2]
    if isinstance(value, list):
        return "-".join(map(_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _settings(train: Entry, entry: Entry) -> Entry:
    """A key with dots, such as objective.weight, reaches an argument."""
    if "nodes" in entry:  # which is the spelling of one of crwalk's objectives
        train = train | {"objective": None}
    for key in sorted(entry, key=lambda key: "." in str(key)):
        if key not in RunOptions.model_fields:
            train = merge(train, nest(str(key), entry[key]))
    return dict(train)


def _options(entry: Entry) -> Entry:
    return {key: entry[key] for key in RunOptions.model_fields if entry.get(key) is not None}


def _keep_network_ablations(runs: dict[str, Entry], entries: Mapping[str, Entry]) -> None:
    """Starting weights bring their architecture, so a run that varies it cannot inherit them."""
    main = runs.get("main", {})
    for name, run in runs.items():
        varies = any(run.get(key) != main.get(key) for key in Network.model_fields)
        if varies and run.get("init") and "init" not in entries[name]:
            warn_once(f"The run {name} has an architecture of its own, so it trains from scratch.")
            run["init"] = None
