"""`crwalk redo`: make the results that older code made again, under today's keys."""

import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from crwalk.pipeline.older import COSTLY, REDO, Older, is_begun, older_results, resampled_files
from crwalk.pipeline.plan import Plan, load_plan
from crwalk.pipeline.workspace.accept import choose, names
from crwalk.pipeline.workspace.create import SNAKEFILE
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import try_record, write_text
from crwalk.training.job import MODEL


def redo(changes: Mapping[str, Any], rows: Sequence[str], cores: str) -> None:
    plan = load_plan(changes)
    if not (chosen := choose(plan, rows)):
        return
    chosen = _possible(plan, _with_videos(plan, _with_stages(plan, chosen)))
    # A picture may show other rows too, so it waits for the report.
    targets = [path for each in chosen if each.rule != "example" for path in _outputs(plan, each)]
    if targets:
        _snakemake(plan, changes, cores, chosen, dict.fromkeys(targets))
    _compare(plan, chosen)
    if _is_report_ready(plan):
        _snakemake(plan, changes, cores, older_results(plan), ["page"])


def _with_stages(plan: Plan, chosen: list[Older]) -> list[Older]:
    """A later stage starts from new weights, if older code made the earlier stage too."""
    runs = (each.row for each in chosen if each.rule == "train")
    stages = {stage for run in runs for stage in plan.settings.stages_of(run)}
    earlier = (each for each in older_results(plan) if each.row in stages and each not in chosen)
    return [*(each for each in earlier if each.rule == "train"), *chosen]


def _with_videos(plan: Plan, chosen: list[Older]) -> list[Older]:
    """A new training reads new shards, if older code made those too."""
    videos = [
        each for each in older_results(plan) if each.rule == "resample" and each not in chosen
    ]
    if not (videos and any(each.rule == "train" for each in chosen)):
        return chosen
    sources = filter(None, map(plan.sources.get, plan.settings.training_sets))
    if any(source.origin in ("remote", "absent") or source.parts > 1 for source in sources):
        raise InputError(
            "Older code also resampled the training videos. To resample them again, add the name "
            "`videos` to this command. To keep them, first run `crwalk accept videos`."
        )
    return [*videos, *chosen]


def _possible(plan: Plan, chosen: list[Older]) -> list[Older]:
    blocked = [each for each in chosen if _lacks_inputs(plan, each, chosen)]
    if blocked:
        message = f"The data or the weights for some results of {names(blocked)} are not here."
        if len(blocked) == len(chosen):
            raise InputError(f"{message} Use `dvc pull` or `local`, or accept the results.")
        log.warning("%s Those are not made again.", message)
    return [each for each in chosen if each not in blocked]


def _lacks_inputs(plan: Plan, result: Older, chosen: Collection[Older]) -> bool:
    name = result.today.name
    if name not in plan.names[result.rule] and result.rule != "resample":
        return True  # the plan leaves out what it cannot make
    if result.rule == "resample":
        return any(plan.lacks_source("resample", part) for part in plan.assets.all_parts)
    if plan.lacks_source(result.rule, name):
        return True
    if result.rule == "train":
        missing = (file for file in plan.runs[name].shard_files if not file.exists())
        return any(plan.lacks_source("resample", file.parent.name) for file in missing)
    model = plan.weights_of(result.today)
    if not model or model.weights.exists():
        return False
    # A missing model is trained only if it was chosen itself.
    trainings = [each for each in chosen if each.today.name == model.curve.stem]
    return not trainings or _lacks_inputs(plan, trainings[0], chosen)


def _outputs(plan: Plan, result: Older) -> list[Path]:
    paths, name = plan.paths, result.today.name
    return {
        "resample": resampled_files(plan, name),
        "download_benchmark": [paths.benchmarks / name],
        "train": [paths.models / name / MODEL, paths.curve(name)],
        "evaluate": [paths.scores / f"{name}.json"],
    }[result.rule]


def _compare(plan: Plan, results: Collection[Older]) -> None:
    """Show each row's main score beside the one that it replaces."""
    before = {each.today.name: each.stored[0] for each in results if each.rule == "evaluate"}
    for entry in plan.study.entries:
        if entry.variant != "final" or entry.path.stem not in before:
            continue
        files = entry.path, entry.path.with_stem(before[entry.path.stem])
        new, old = (try_record(file, "scores") for file in files)
        if new and old:
            kind = plan.study.kind(entry.benchmark)
            scores = (kind.summarise(r["results"][entry.index])[kind.headline] for r in (new, old))
            log.info(
                "%s of %s on %s: %.1f, and %.1f before.",
                kind.headline, entry.method, new["data"], *(100 * score for score in scores),
            )  # fmt: skip


def _is_report_ready(plan: Plan) -> bool:
    """Whether there is one, and it waits for no training and for no score that was never made."""
    older = older_results(plan)
    if not plan.paths.report.exists() or any(each.rule in COSTLY for each in older):
        return False
    if any(_lacks_inputs(plan, each, []) for each in older if each.today.name in plan.evaluations):
        return False
    known = {each.today.name for each in older}
    scores = (name in known or is_begun(plan, "evaluate", name) for name in plan.evaluations)
    return all(scores) and all(plan.paths.curve(name).exists() for name in plan.runs)


def _snakemake(
    plan: Plan,
    changes: Mapping[str, Any],
    cores: str,
    results: Iterable[Older],
    targets: Iterable[object],
) -> None:
    config = plan.paths.scratch / "redo.json"  # which a cluster's jobs must be able to read
    write_text(config, json.dumps(changes))
    command = [sys.executable, "-m", "snakemake", *map(str, targets), "--cores", cores]
    command += ["--snakefile", SNAKEFILE, "--configfile", str(config)]
    asked = json.dumps([(each.rule, each.today.name) for each in results])
    if subprocess.run(command, env=os.environ | {REDO: asked}).returncode:
        raise RunError("Snakemake failed; see above. The same command goes on from here.")
