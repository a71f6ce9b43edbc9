"""Turn the entries of `runs` into the full settings of each run that the preset keeps."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from crwalk.runtime.console import warn_once
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.settings.merging import merge, nest, overlay
from crwalk.settings.report import RunOptions
from crwalk.settings.stages import earliest_first, find_needs, with_needed
from crwalk.settings.target import TARGET
from crwalk.settings.training import FROM_INIT, Network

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

    runs = {name: _settings(train, entry) for name, entry in entries.items()}
    options = {name: _options(name, entry, values) for name, entry in entries.items()}
    focus, skip = str(section(values.get("report"), "report").get("focus", "main")), listed("skip")
    if focus != "main" and focus in skip:
        raise InputError(f"report.focus names {focus}, which skip leaves out")
    wanted = entries if values.get("only") is None else ["main", focus, *listed("only")]
    needs = find_needs({name: runs[name] | options[name] for name in entries}, series)
    kept = with_needed(wanted, skip, needs)
    runs = {name: run for name, run in runs.items() if name in kept}
    _keep_network_ablations(runs, entries)
    for name in earliest_first(needs):
        if name in runs and runs[name].get("init") and (earlier := needs[name].get("init")):
            runs[name] = _later_stage(name, train, entries[name], earlier, runs[earlier])
    for each in series.values():
        each["values"] = {run: value for run, value in each["values"].items() if run in kept}
    return {key: value for key, value in values.items() if key not in ("skip", "only")} | {
        "runs": runs,
        "run_options": {name: options[name] for name in runs},
        "series": {name: each for name, each in series.items() if each["values"]},
        "skipped": [name for name in entries if name not in kept],
        "single_seed": listed("single_seed"),
        "score_snapshots": listed("score_snapshots"),
    }


def _expand(given: Mapping[str, Any]) -> tuple[dict[str, Entry], dict[str, dict[str, Any]]]:
    """An entry that lists values gives one run for each combination, named NAME_VALUE_VALUE."""
    entries: dict[str, Entry] = {}
    series: dict[str, dict[str, Any]] = {}
    for name, entry in given.items():
        entry = section(entry, f"runs.{name}")
        varied = [key for key, value in entry.items() if _lists_values(str(key), value)]
        if not varied:
            entries[name] = entry
            continue
        if name == "main":
            raise InputError(f"runs.main.{varied[0]}: only other runs may list several values")
        for key in (key for key in varied if not entry[key]):
            raise InputError(f"runs.{name}.{key}: the list of values is empty")
        label = entry.get("label")
        series[name] = {"setting": varied[0], "label": label or name, "values": {}, "others": {}}
        for values in product(*(entry[key] for key in varied)):
            texts = list(map(_text, values))
            run = "_".join([name, *(re.sub(r"[^A-Za-z0-9.-]+", "_", text) for text in texts)])
            if run in entries or run in given:
                raise InputError(f"runs.{name}.{varied[0]}: two runs would be named {run}")
            words = [f"{key} {text}" for key, text in zip(varied, texts, strict=True)]
            entries[run] = entry | dict(zip(varied, values, strict=True))
            if label:
                entries[run]["label"] = ", ".join([str(label), *words])
            series[name]["values"][run] = values[0] if type(values[0]) in (int, float) else texts[0]
            series[name]["others"][run] = ", ".join(words[1:])
    return entries, series


def _lists_values(key: str, value: Any) -> bool:
    if not isinstance(value, list) or key in RunOptions.model_fields:
        return False
    return key not in RANGES or any(isinstance(item, list) for item in value)


def _text(value: Any) -> str:
    if isinstance(value, Mapping) and TARGET in value:
        return str(value[TARGET]).rpartition(".")[2]
    if isinstance(value, Mapping):
        return " ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return "-".join(map(_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _nested(entry: Entry) -> list[Entry]:
    """A key with dots, such as objective.weight, reaches an argument, and so comes last."""
    keys = sorted(entry, key=lambda key: "." in str(key))
    return [nest(str(key), entry[key]) for key in keys]


def _settings(train: Entry, entry: Entry) -> Entry:
    if "nodes" in entry:  # which is the spelling of one of crwalk's objectives
        train = train | {"objective": None}
    if "data" in entry:  # a run's mixture lists all of its sets
        train = train | {"data": None}
    for change in _nested(entry):
        if change.keys().isdisjoint(RunOptions.model_fields):
            train = merge(train, change)
    return dict(train)


def _options(name: str, entry: Entry, values: Mapping[str, Any]) -> Entry:
    options: Entry = {}
    for change in _nested(entry):
        options = merge(options, {k: v for k, v in change.items() if k in RunOptions.model_fields})
    options = {key: value for key, value in options.items() if value is not None}
    if own := section(options.pop("evaluate", None), f"runs.{name}.evaluate"):
        for benchmark, changes in own.items():
            if "videos" in section(changes, f"runs.{name}.evaluate.{benchmark}"):
                raise InputError(
                    f"runs.{name}.evaluate.{benchmark}.videos: all rows share the same videos"
                )
        options |= overlay({"evaluate": values.get("evaluate")}, {"evaluate": own})
    return options


def _later_stage(name: str, train: Entry, entry: Entry, earlier: str, before: Entry) -> Entry:
    """It has the network of the stage `before` it. Only a backbone may be built in another way."""
    network = {key: before.get(key, field.default) for key, field in Network.model_fields.items()}
    run = _settings(train | network, entry)
    changed = [key for key in FROM_INIT if run[key] != network[key]]
    if bool(run["backbone"]) != bool(network["backbone"]):
        changed.append("backbone")
    if changed:
        raise InputError(
            f"runs.{name}.{changed[0]}: a stage has the network of its init, {earlier}"
        )
    return run


def _keep_network_ablations(runs: dict[str, Entry], entries: Mapping[str, Entry]) -> None:
    """Starting weights bring their architecture, so a run that varies it cannot inherit them."""
    main = runs.get("main", {})
    for name, run in runs.items():
        varies = any(run.get(key) != main.get(key) for key in Network.model_fields)
        if varies and run.get("init") and "init" not in entries[name]:
            warn_once(f"The run {name} has an architecture of its own, so it trains from scratch.")
            run["init"] = None
