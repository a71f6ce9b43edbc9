"""Read `params.yaml` and resolve one preset."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from ruamel.yaml import YAML, YAMLError

from crwalk.media.text import read_text
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.settings.evaluation import BENCHMARKS, PAPER_KNN
from crwalk.settings.preset import Settings
from crwalk.settings.training import Network

PARAMS = "params.yaml"
KNN_KEYS = (".context", ".topk", ".radius")


def template() -> Path:
    """Where crwalk's `params.yaml` and workflow lie: in a wheel, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    packed = package / "template"
    return packed if (packed / PARAMS).exists() else package.parents[1]


def parse_yaml(text: str, name: object) -> Any:
    # YAML 1.2, as in DVC: 1e-4 is a number, and a key given twice is an error.
    try:
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {error}") from None


def merge(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: merge(base.get(key), value) for key, value in changes.items()}}


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """['train.steps=5'] -> {'train': {'steps': 5}}"""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        keys, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"'{assignment}' should look like train.learning_rate=1e-3")
        value = parse_yaml(text, assignment)
        for key in reversed(keys.split(".")):
            value = {key: value}
        changes = merge(changes, value)
    return changes


def explain(error: ValidationError) -> str:
    """The first problem. Later ones tend to repeat it, once for each run."""
    first = error.errors()[0]
    # Pydantic lists the branches of a union among the keys.
    keys = [str(key) for key in first["loc"] if not re.search(r"\[|^constrained-", str(key))]
    message = first["msg"].removeprefix("Value error, ")
    if not isinstance(first["input"], dict):
        message += f", got {first['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


class ParamsFiles(NamedTuple):
    """Where the settings are read from."""

    workspace: Path | None = None  # has the params.yaml to use if the working folder has none
    config_files: tuple[Path, ...] = ()  # given to Snakemake's --configfile
    command_line: Mapping[str, Any] = {}  # given to its --config

    @classmethod
    def of_workflow(cls, workflow: Any) -> "ParamsFiles":
        given = workflow.config_settings
        return cls(Path(workflow.basedir).parent, tuple(given.configfiles), dict(given.config))

    @property
    def params(self) -> Path:
        """The working folder's params.yaml, or the workspace's, or else the one crwalk ships."""
        folders = (Path(), self.workspace or template())
        return next((f for f in folders if (f / PARAMS).exists()), folders[1]) / PARAMS


def load_settings(
    changes: Mapping[str, Any] | None = None,
    files: ParamsFiles = ParamsFiles(),
    benchmarks: Collection[str] = BENCHMARKS,
) -> Settings:
    """Apply to the settings of params.yaml first the preset's overrides, and then `changes`.

    `benchmarks` are the names that may stand under `local`, beside the videos and the baselines.
    """
    path, changes = files.params, dict(changes or {})
    values = parse_yaml(read_text(path), path)
    if not files.config_files:
        return _resolve(values, changes, path, benchmarks)
    merged, contents = values, [parse_yaml(read_text(f), f) or {} for f in files.config_files]
    if any("presets" in content for content in contents):
        # A file with presets is written like params.yaml, so its presets override its own top.
        changes = {}
        for content in contents:
            if "presets" in content:
                merged = _overlay(merged, content)
            else:
                changes = merge(changes, content)
        changes = merge(changes, files.command_line)
    try:
        return _resolve(merged, changes, ", ".join(f.name for f in files.config_files), benchmarks)
    except InputError as error:
        try:
            _resolve(values, dict(files.command_line), path, benchmarks)
        except InputError as without:  # the same mistake without the files is not theirs
            if str(without).partition(": ")[2] == str(error).partition(": ")[2]:
                raise without from None
        raise


def _overlay(values: Any, changes: Mapping[str, Any]) -> Any:
    """As `merge`, but choosing a protocol drops the paper's values that stood there before."""
    merged = merge(values, changes)
    for name, papers in PAPER_KNN.items():
        with suppress(AttributeError, KeyError, TypeError):  # validation reports a wrong shape
            chosen, found = changes["evaluate"][name], values["evaluate"][name]
            if "protocol" in chosen and found.get("protocol", "crw") == "crw":
                inherited = [k for k, v in papers if k not in chosen and found.get(k) == v]
                merged = merge(merged, {"evaluate": {name: dict.fromkeys(inherited)}})
    return merged


def _resolve(
    values: Any, changes: dict[str, Any], path: object, benchmarks: Collection[str]
) -> Settings:
    def section(value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, Mapping | None):
            raise InputError(f"{path}: {name} should be a mapping of keys to values")
        return dict(value or {})

    def known(name: str, names: Mapping[str, Any], what: str) -> str:
        if name not in names:
            raise InputError(f"{path}: unknown {what} '{name}'. {did_you_mean(name, names)}")
        return name

    values = section(values, "the file")
    changes = _restore_nulls(changes)
    presets = section(values.pop("presets", None), "presets")
    preset = known(str(changes.pop("preset", values.get("preset", "demo"))), presets, "preset")
    places = section(values.pop("local", None), "local")
    # In a config file, `local` may be split by preset, as it is in params.yaml.
    if isinstance(given := changes.get("local"), Mapping):
        places = merge(places, {k: v for k, v in given.items() if isinstance(v, Mapping)})
        changes["local"] = {k: v for k, v in given.items() if not isinstance(v, Mapping)}
    for name in places:
        known(name, presets, "preset under local")
    values |= {"preset": preset, "local": section(places.get(preset), f"local.{preset}")}
    overrides = section(presets[preset], f"presets.{preset}")
    _warn_of_overridden(values, overrides, preset)
    values = _overlay(values, overrides)

    # `videos=PATH` is short for `local={videos: PATH}`.
    sources = ["videos", *benchmarks, *section(values.get("baselines"), "baselines")]
    local = {name: changes.pop(name) for name in sources if name in changes}
    values = merge(_overlay(values, changes), {"local": local})
    for name in section(values["local"], "local").keys() - sources:
        raise InputError(f"{path}: local: unknown key '{name}'. {did_you_mean(name, sources)}")

    runs, train = section(values.get("runs"), "runs"), section(values.get("train"), "train")
    for key in ("skip", "single_seed", "score_snapshots"):
        if not isinstance(names := values.get(key) or [], list):
            raise InputError(f"{path}: {key} should be a list of runs")
        values[key] = [known(str(name), runs, f"run under {key}") for name in names]
    skip = values.pop("skip")
    values["runs"] = {
        name: train | section(run, f"runs.{name}") for name, run in runs.items() if name not in skip
    }
    _keep_network_ablations(values["runs"], runs)
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{path}, preset {preset}: {explain(error)}") from None
    _warn_of_unused(settings)
    return settings


def _warn_of_unused(settings: Settings) -> None:
    """Such a setting changes the key, so the same model would be trained again as an ablation."""
    shared, runs = settings.train, settings.runs
    for name, run in runs.items():
        for key, reason in run.unused.items():
            if getattr(run, key) != getattr(shared, key):
                _warn_once(f"runs.{name}.{key} has no effect with {reason}.")
    # A preset describes its network whether or not it is given `init`.
    for key in shared.changes(*Network.model_fields):
        if all(key in run.unused for run in runs.values()):
            _warn_once(f"train.{key} has no effect with {runs['main'].unused[key]}.")


def _keep_network_ablations(resolved: dict[str, Any], given: Mapping[str, Any]) -> None:
    """Starting weights bring their architecture, so a run that varies it cannot inherit them."""
    main = resolved.get("main", {})
    for name, run in resolved.items():
        varies = any(run.get(key) != main.get(key) for key in Network.model_fields)
        if varies and run.get("init") and "init" not in (given[name] or {}):
            _warn_once(f"The run {name} has an architecture of its own, so it trains from scratch.")
            run["init"] = None


def _warn_of_overridden(values: dict[str, Any], overrides: dict[str, Any], preset: str) -> None:
    """An edit that the preset hides would otherwise pass for an experiment that changed nothing."""
    defaults = Settings.model_construct().model_dump(mode="json", exclude={"sources"})
    papers = {"evaluate": {name: dict(knn) for name, knn in PAPER_KNN.items()}}
    defaults = merge(defaults, papers)  # which released files spell out

    def compare(edited: Any, default: Any, override: Any, key: str) -> None:
        if all(isinstance(value, Mapping) for value in (edited, default, override)):
            for name in edited.keys() & default.keys() & override.keys():
                compare(edited[name], default[name], override[name], f"{key}.{name}")
        elif edited not in (default, override) and not (edited is None and key.endswith(KNN_KEYS)):
            _warn_once(f"{key[1:]} has no effect: presets.{preset}{key} overrides it.")

    compare(values, defaults, overrides, "")


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _restore_nulls(value: Any) -> Any:
    """Snakemake's --config passes `null` on as text."""
    if isinstance(value, Mapping):
        return {key: _restore_nulls(item) for key, item in value.items()}
    return None if value == "null" else value
