"""Find the results that other code made from today's settings, and ask before repeating them."""

import json
import os
import re
import shlex
import textwrap
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from crwalk.pipeline.graph import Job
from crwalk.pipeline.keys import Key, Keyed
from crwalk.pipeline.plan import Plan
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.code import changed_files
from crwalk.runtime.provenance.records import (
    BENCHMARK_RECORD,
    codes_in,
    read_provenance,
    shard_record,
)
from crwalk.runtime.storage import update_text
from crwalk.training.job import MODEL, PROVENANCE

REDO = "CRWALK_REDO"  # the names of the jobs that `crwalk redo` asks for
COSTLY = ("resample", "train")
MOST_NAMED = 8
HEADINGS = {
    "resample": "Data",
    "download_benchmark": "Data",
    "train": "Trainings",
    "evaluate": "Scores",
    "example": "Pictures",
}


class Older(NamedTuple):
    """A job that has no result under today's code, but one under other code."""

    row: str  # the name of a run, a baseline or a data set
    rule: str
    today: Keyed
    stored: list[str]  # the names of those results; of several, only the one that was used last


def older_results(plan: Plan) -> list[Older]:
    """A job that several rows share comes once for each."""
    used, found = _used_keys(plan), list[Older]()
    for rule, label, job in plan.keys.asked:
        stored = [name for name in plan.keys.others(rule, job) if is_begun(plan, rule, name)]
        if not stored or _is_finished(plan, rule, job.name):
            continue
        if seen := [name for name in stored if str(Key.parse(name)) in used]:
            stored = [max(seen, key=lambda name: used.index(str(Key.parse(name))))]
        if (result := Older(_row(plan, rule, label), rule, job, stored)) not in found:
            found.append(result)
    return found


def remember_used(plan: Plan) -> None:
    """Of several older results, `crwalk accept` takes the one that a run asked for last."""
    asked = dict.fromkeys(str(Key.parse(job.name)) for _, _, job in plan.keys.asked)
    earlier = [key for key in _used_keys(plan) if key not in asked]
    update_text(plan.paths.used, "\n".join([*earlier, *asked]))


def record_of(plan: Plan, rule: str, name: str) -> Path | None:
    """The file with the provenance of a result, which may be a training that is under way."""
    paths = plan.paths
    if rule == "resample":
        shards = sorted(paths.data.glob(f"*/*-{Key.parse(name)}/*.shard"))
        return shard_record(shards[0]) if shards else None
    if rule == "download_benchmark":
        folder = paths.benchmarks / name
        return folder / BENCHMARK_RECORD if folder.exists() else None
    if rule == "train":
        if (paths.models / name / MODEL).exists():
            return paths.models / name / PROVENANCE
        if any((paths.training / name).glob("checkpoint-*.pt")):
            return paths.training / name / PROVENANCE
    file = {
        "train": paths.curve(name),
        "evaluate": paths.scores / f"{name}.json",
        "example": paths.examples / f"{name}.jpg",
    }.get(rule)
    return file if file and file.exists() else None


def resampled_files(plan: Plan, name: str) -> list[Path]:
    """The last file that each part with this job's key writes."""
    parts, key = plan.assets.all_parts.items(), Key.parse(name)
    return [part.out / "skipped.csv" for each, part in parts if Key.parse(each) == key]


def is_begun(plan: Plan, rule: str, name: str) -> bool:
    return record_of(plan, rule, name) is not None


def stored_record(plan: Plan, result: Older) -> dict[str, Any]:
    file = record_of(plan, result.rule, result.stored[0])
    return read_provenance(file) if file else {}


def ask_before_repeating(plan: Plan, jobs: Collection[Job], changes: Mapping[str, Any]) -> None:
    """Refuse to run `jobs` if a change of code would cost a download or a training.

    `changes` are the settings that the command line gives.
    """
    if plan.settings.revisions == "source":
        return
    # All shards are results of the rule `resample`, whichever training set they are of.
    wanted = {(rule.removesuffix("_set"), Key.parse(name)) for rule, name in jobs if name}
    wanted -= {(rule, Key.parse(name)) for rule, name in json.loads(os.environ.get(REDO, "[]"))}
    older = [each for each in older_results(plan) if not is_begun(plan, each.rule, each.today.name)]
    repeated = [each for each in older if (each.rule, Key.parse(each.today.name)) in wanted]
    # A new score may need data or a model that this clone has not pulled.
    is_fetched = any(rule in ("download_benchmark", "download_weights") for rule, _ in jobs)
    is_retrained = any(rule == "train" and plan.paths.curve(name).exists() for rule, name in jobs)
    for each in repeated:
        is_absent = each.rule not in COSTLY and plan.lacks_source(each.rule, each.today.name)
        if each.rule in COSTLY or is_absent or is_fetched or is_retrained:
            raise InputError(describe_older(plan, older, changes))


def describe_left_out(plan: Plan) -> str:
    """Of the scores that older code made, and that this machine cannot make again."""
    scores = (each for each in older_results(plan) if each.rule == "evaluate")
    rows = dict.fromkeys(each.row for each in scores if each.today.name not in plan.evaluations)
    if not rows:
        return ""
    return (
        f"Older code made scores of {', '.join(rows)}, whose data or weights are not here. The "
        "report leaves them out, unless `crwalk accept` keeps them."
    )


def describe_older(plan: Plan, results: Collection[Older], changes: Mapping[str, Any]) -> str:
    codes = (code for each in results for code in codes_in(stored_record(plan, each)))
    lines = [f"These results were made by older code.{_describe_files(changed_files(codes))}"]
    for heading in dict.fromkeys(HEADINGS.values()):
        if rows := dict.fromkeys(each.row for each in results if HEADINGS[each.rule] == heading):
            text = f"{heading}: {', '.join(rows)}"
            lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
    lines += [f"  {sentence}" for sentence in changed_defaults(plan, results)]
    options = _options(plan, changes)
    lines.append(f"To make them again:       crwalk redo [NAME ...] {options}")
    lines.append(f"To keep them as they are: crwalk accept [NAME ...] {options}")
    return "\n".join(lines)


def changed_defaults(plan: Plan, results: Iterable[Older]) -> list[str]:
    """A key leaves defaults out, so after one has changed it names a result of other settings."""
    sentences = []
    for each in results:
        record = stored_record(plan, each)
        if each.rule == "train":
            train = plan.runs[each.today.name].config.train
            verb, stored = "trained", record.get("settings", {}).get("train", {})
            today = train.model_dump(
                mode="json", exclude={"init", "data", *train.targets, *train.unused}
            )
        elif each.rule == "evaluate" and each.today.name in plan.evaluations:
            [stored, *_] = record.get("trial", {}).get("settings", [{}])
            verb, today = "scored", dict(plan.evaluations[each.today.name].config.settings[0])
        else:
            continue
        for key, value in today.items():
            if (before := stored.get(key, value)) != value:
                sentences.append(f"{each.row} was {verb} with {key} {before}, not {value}.")
    return list(dict.fromkeys(sentences))


def _is_finished(plan: Plan, rule: str, name: str) -> bool:
    if rule == "resample":
        return all(file.exists() for file in resampled_files(plan, name))
    if rule == "train":
        return (plan.runs[name].out / MODEL).exists() or plan.paths.curve(name).exists()
    return is_begun(plan, rule, name)


def _row(plan: Plan, rule: str, label: str) -> str:
    if rule == "evaluate":
        return max((row for row in plan.study.methods if label.startswith(f"{row}.")), key=len)
    return {"resample": "videos", "example": plan.study.subject}.get(rule, label)


def _used_keys(plan: Plan) -> list[str]:
    return plan.paths.used.read_text().split() if plan.paths.used.exists() else []


def _describe_files(changed: list[str]) -> str:
    rest = len(changed) - MOST_NAMED
    more = f" and {rest} more" if rest > 0 else ""
    return f" Changed since then: {', '.join(changed[:MOST_NAMED])}{more}." if changed else ""


def _options(plan: Plan, changes: Mapping[str, Any]) -> str:
    words = ["--preset", plan.settings.preset]
    for key, value in changes.items():
        if key != "preset" and "presets" not in changes:
            # Snakemake hands on numbers as text, and a plain word needs no quotes in YAML.
            text = re.sub(r'"([\w./-]+)"', r"\1", json.dumps(value))
            words += ["--set", f"{key}={text}"]
    return shlex.join(words)
