"""`crwalk redo` and `crwalk accept`: the two answers to results that older code made."""

import json
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from crwalk.pipeline.older_code import (
    Result,
    changed_defaults,
    check_trainings,
    checkpointed,
    older_results,
)
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.workspace.dry_run import SNAKEFILE
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, RunError, did_you_mean
from crwalk.runtime.provenance.audit import ALL, Audit
from crwalk.runtime.provenance.imports import PACKAGE
from crwalk.runtime.provenance.records import training_codes
from crwalk.runtime.storage import try_record, write_text
from crwalk.training.job import MODEL

DATA_RULES = ("resample", "download_benchmark")


def accept(plan: Plan, rows: Sequence[str]) -> None:
    audit = Audit(plan.paths.accepted)
    if not (chosen := _choose(plan, audit, rows)):
        return
    if changed := changed_defaults(plan, chosen):
        raise InputError(f"{' '.join(changed)} A default has changed, so use `crwalk redo`.")
    for result in chosen:
        # Whatever is made from accepted data later on is accepted in that respect too.
        audit.accept(result.name if rows and result.rule not in DATA_RULES else ALL, result.codes)
    audit.save()
    log.info(
        "Accepted as current: %s. Commit %s, and run the workflow to renew the report.",
        _rows(chosen), plan.paths.accepted,
    )  # fmt: skip


def redo(plan: Plan, rows: Sequence[str], changes: Mapping[str, Any], cores: str) -> None:
    audit = Audit(plan.paths.accepted)
    if not (chosen := _choose(plan, audit, rows)):
        log.info("If an earlier redo was interrupted, `snakemake scores` does what is left.")
        return
    chosen += _older_data(plan, audit, chosen)
    if blocked := [result for result in chosen if _lacks_data(plan, result, chosen)]:
        message = f"The data or the weights for some results of {_rows(blocked)} are not here."
        chosen = [result for result in chosen if result not in blocked]
        if not chosen:
            raise InputError(f"{message} Use `dvc pull` or `local`, or accept the results.")
        log.warning("%s Those stay as they are.", message)

    forced = [_output(plan, r) for r in chosen if not _is_restarted(plan, audit, r)]
    targets = [*(_output(plan, result) for result in chosen), *_made_from(plan, chosen)]
    before = _headlines(plan, targets)
    _snakemake(plan, changes, cores, *targets, *(["--forcerun", *forced] if forced else []))
    for name, (what, score) in _headlines(plan, targets).items():
        log.info("%s: %.1f, and %.1f before.", what, score, before[name][1])
    _renew_report(plan, changes, cores)


def _choose(plan: Plan, audit: Audit, rows: Sequence[str]) -> list[Result]:
    own = Path("src/crwalk")
    if (own / "__init__.py").exists() and not own.samefile(PACKAGE):
        raise InputError(
            f"The workflow runs the code in {own}, but this command is from {PACKAGE}. "
            "Run it with PYTHONPATH=src."
        )
    known = {*plan.study.methods, "videos", *plan.settings.benchmarks}
    for row in rows:
        if row not in known:
            raise InputError(f"Unknown run or baseline '{row}'. {did_you_mean(row, known)}")
    chosen = [result for result in older_results(plan, audit) if not rows or result.row in rows]
    if not chosen:
        log.info("Older code made no result of %s.", ", ".join(rows) or plan.settings.preset)
    return chosen


def _rows(results: Collection[Result]) -> str:
    return ", ".join(dict.fromkeys(result.row for result in results))


def _older_data(plan: Plan, audit: Audit, chosen: Collection[Result]) -> list[Result]:
    """The shards and benchmarks that must be redone first, or the new results would be old too."""
    names = set(plan.assets.parts) if any(result.rule == "train" for result in chosen) else set()
    jobs = plan.evaluations | plan.examples
    names |= {folder.name for r in chosen if r.name in jobs for folder in jobs[r.name].data}
    data = [r for r in older_results(plan, audit) if r.name in names and r not in chosen]
    videos = plan.sources.get("videos")
    is_costly = videos and (videos.origin in ("remote", "absent") or videos.parts > 1)
    if is_costly and any(result.rule == "resample" for result in data):
        raise InputError(
            "Older code also resampled the training videos. To resample them again, add the name "
            "`videos` to this command. To keep them, first run `crwalk accept videos`."
        )
    return data


def _lacks_data(plan: Plan, result: Result, chosen: Collection[Result]) -> bool:
    """A missing model is trained only if it was chosen itself."""
    if plan.lacks_source(result.rule, result.name):
        return True
    if result.rule == "train":
        missing = (file for file in plan.runs[result.name].shard_files if not file.exists())
        return any(plan.lacks_source("resample", file.parent.name) for file in missing)
    evaluation = (plan.evaluations | plan.examples).get(result.name)
    if not (evaluation and (model := evaluation.model.trained)) or model.weights.exists():
        return False
    trainings = (r for r in chosen if r.name == model.curve.stem)
    return all(_lacks_data(plan, training, chosen) for training in trainings)


def _is_restarted(plan: Plan, audit: Audit, result: Result) -> bool:
    """Whether an earlier `redo` has begun this training, which should then resume."""
    if result.rule != "train" or (plan.runs[result.name].out / MODEL).exists():
        return False
    record = checkpointed(plan.runs[result.name])
    return bool(record) and not audit.older(result.name, training_codes(record))


def _output(plan: Plan, result: Result) -> Path:
    paths, name = plan.paths, result.name
    return {
        "resample": paths.videos / name / "skipped.csv",
        "download_benchmark": paths.benchmarks / name,
        "train": paths.models / name / MODEL,
        "evaluate": paths.scores / f"{name}.json",
        "example": paths.examples / f"{name}.jpg",
    }[result.rule]


def _made_from(plan: Plan, results: Collection[Result]) -> list[Path]:
    """The stored curves, scores and pictures of these trainings that can be made again."""
    curves = [plan.paths.curves / f"{r.name}.json" for r in results if r.rule == "train"]
    jobs = (*plan.evaluations.values(), *plan.examples.values())
    users = [job for job in jobs if job.model.trained and job.model.trained.curve in curves]
    stored = [job for job in users if job.out.exists()]
    if absent := sorted({source for job in stored for source in job.absent}):
        log.warning(
            "The scores on %s stay those of the old weights, because that data is not here. The "
            "report marks them.", ", ".join(absent),
        )  # fmt: skip
    return [*filter(Path.exists, curves), *(job.out for job in stored if not job.absent)]


def _headlines(plan: Plan, files: Collection[Path]) -> dict[Path, tuple[str, float]]:
    """The main score in each of these files, with what it is of."""
    found = {}
    for entry in plan.study.entries:
        is_wanted = entry.variant == "final" and entry.path in files
        if is_wanted and (record := try_record(entry.path, "scores")):
            kind = plan.study.kind(entry.benchmark)
            metric = kind.headline
            score = 100 * kind.summarise(record["results"][entry.index])[metric]
            found[entry.path] = f"{metric} of {entry.method} on {record['data']}", score
    return found


def _renew_report(plan: Plan, changes: Mapping[str, Any], cores: str) -> None:
    """Only if there is one, and it needs no other work."""
    read = [each.out for each in (*plan.evaluations.values(), *plan.examples.values())]
    read += [plan.paths.curves / f"{name}.json" for name in plan.runs]
    if not (plan.paths.report.exists() and all(map(Path.exists, read))):
        return
    try:
        check_trainings(plan, [], [])
    except InputError as refusal:
        log.warning("%s is not renewed yet. %s", plan.paths.report, refusal)
    else:
        _snakemake(plan, changes, cores, "page")


def _snakemake(plan: Plan, changes: Mapping[str, Any], cores: str, *arguments: object) -> None:
    config = plan.paths.scratch / "redo.json"  # which a cluster's jobs must be able to read
    write_text(config, json.dumps(changes))
    command = [sys.executable, "-m", "snakemake", *map(str, arguments), "--cores", cores]
    command += ["--snakefile", str(SNAKEFILE), "--configfile", str(config)]
    if subprocess.run(command).returncode:
        raise RunError("Snakemake failed; see above. The same command goes on from here.")
