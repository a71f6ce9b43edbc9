"""List a preset's results with the code that made them, and name those of older code."""

import json
import re
import shlex
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from crwalk.pipeline.inputs import Job
from crwalk.pipeline.plan import Plan
from crwalk.report.caveats import check_comparable, describe_files, read_provenance
from crwalk.runtime.provenance.audit import Audit, changed_files, corrections
from crwalk.runtime.provenance.code import Code, stage_code
from crwalk.runtime.provenance.records import (
    BENCHMARK_RECORD,
    codes_in,
    distinct,
    shard_codes,
    training_codes,
)
from crwalk.settings.training import SLOTS
from crwalk.training.job import MODEL, PROVENANCE, TrainJob

HEADINGS = {
    "resample": "Data",
    "download_benchmark": "Data",
    "train": "Trainings",
    "evaluate": "Scores",
    "example": "Pictures",
}


class Result(NamedTuple):
    row: str  # the name of a run, a baseline or a data set
    rule: str
    name: str  # of its job
    codes: list[Code]


def stored_results(plan: Plan) -> Iterator[Result]:
    """A job that several rows share comes once for each."""
    for name, part in plan.assets.parts.items():
        shards = (plan.paths.videos / name / shard for shard in part.shard_names)
        if codes := shard_codes(shard for shard in shards if shard.exists()):
            yield Result("videos", "resample", name, codes)
    for name, asset in plan.assets.benchmarks.items():
        if codes := codes_in(read_provenance(asset.rule_outputs[0] / BENCHMARK_RECORD)):
            yield Result(asset.source, "download_benchmark", name, codes)
    for row, name in _trainings(plan):
        if record := _training_record(plan, plan.runs[name]) or checkpointed(plan.runs[name]):
            yield Result(row, "train", name, training_codes(record))
    for row, path in dict.fromkeys((entry.method, entry.path) for entry in plan.study.entries):
        if record := read_provenance(path):
            stage = plan.evaluations[path.stem].config.stage
            yield Result(row, "evaluate", path.stem, codes_in(record, stage))
    for name, example in plan.examples.items():
        if record := read_provenance(example.out):
            yield Result(plan.settings.stand_in or "main", "example", name, codes_in(record))


def older_results(plan: Plan, audit: Audit) -> list[Result]:
    return [result for result in stored_results(plan) if audit.older(result.name, result.codes)]


def adopt_unrecorded(plan: Plan) -> None:
    audit = Audit(plan.paths.accepted)
    if audit.adopt(code for result in stored_results(plan) for code in result.codes):
        audit.save()


def checkpointed(run: TrainJob) -> dict[str, Any]:
    """The provenance of the checkpoints that this training would go on from, if it has any."""
    has_checkpoint = any(run.workdir.glob("checkpoint-*.pt"))
    return read_provenance(run.workdir / PROVENANCE) if has_checkpoint else {}


def changed_defaults(plan: Plan, results: Iterable[Result]) -> list[str]:
    """A key leaves defaults out, so after one has changed it names a model of other settings."""
    sentences = []
    for result in (result for result in results if result.rule == "train"):
        run = plan.runs[result.name]
        stored = (_training_record(plan, run) or checkpointed(run)).get("settings", {})
        unused = {"init", *SLOTS, *run.config.train.unused}
        for key, value in run.config.train.model_dump(mode="json", exclude=unused).items():
            if (before := stored.get("train", {}).get(key, value)) != value:
                sentences.append(f"{result.row} was trained with {key} {before}, not {value}.")
    return list(dict.fromkeys(sentences))


def check_trainings(plan: Plan, jobs: Collection[Job], restarted: Collection[str]) -> None:
    """Refuse, before these jobs run, a report that would refuse the trainings that they leave."""
    remade = {name for rule, name in jobs if rule == "resample"}
    expected = {}
    for row, name in _trainings(plan):
        run = plan.runs[name]
        if ("train", name) not in jobs:
            expected[row, name] = training_codes(_training_record(plan, run))
            continue
        record = {} if name in restarted else checkpointed(run)
        codes = training_codes(record) if record else []
        if not (record and (run.workdir / MODEL).exists()):  # it has steps left
            shards = (file for file in run.shard_files if file.parent.name not in remade)
            codes += [stage_code("train"), *shard_codes(filter(Path.exists, shards))]
        expected[row, name] = distinct(codes)
    check_comparable(Audit(plan.paths.accepted), expected)


def describe_older(plan: Plan, changes: Mapping[str, Any]) -> str:
    """Empty if all results are current. `changes` are the settings given on the command line."""
    audit = Audit(plan.paths.accepted)
    if not (results := older_results(plan, audit)):
        return ""
    older = [code for result in results for code in audit.older(result.name, result.codes)]
    causes = [*describe_files(changed_files(older)), *corrections(older)]
    lines = [" ".join(["These results were made by older code.", *causes])]
    for heading in dict.fromkeys(HEADINGS.values()):
        if rows := dict.fromkeys(r.row for r in results if HEADINGS[r.rule] == heading):
            text = f"{heading}: {', '.join(rows)}"
            lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
    lines += [f"  {sentence}" for sentence in changed_defaults(plan, results)]
    options = _options(plan, changes)
    return "\n".join(
        [
            *lines,
            "The report marks them, and refuses to mix trainings of different code.",
            f"  To make them again:       crwalk redo [NAME ...] {options}",
            f"  To keep them as they are: crwalk accept [NAME ...] {options}",
        ]
    )


def _options(plan: Plan, changes: Mapping[str, Any]) -> str:
    words = ["--preset", plan.settings.preset]
    for key, value in changes.items():
        if key != "preset" and "presets" not in changes:
            # Snakemake hands on numbers as text, and a plain word needs no quotes in YAML.
            text = re.sub(r'"([\w./-]+)"', r"\1", json.dumps(value))
            words += ["--set", f"{key}={text}"]
    return shlex.join(words)


def _trainings(plan: Plan) -> list[tuple[str, str]]:
    return [(row, curve.stem) for row, s in plan.study.methods.items() for curve in s.curves]


def _training_record(plan: Plan, run: TrainJob) -> dict[str, Any]:
    if (run.out / MODEL).exists():
        return read_provenance(run.out / PROVENANCE)
    return read_provenance(plan.paths.curves / f"{run.name}.json")
