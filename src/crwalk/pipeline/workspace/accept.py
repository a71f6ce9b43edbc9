"""`crwalk accept`: let the results that older code made stand for those of today's."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from crwalk.pipeline.keys import Key
from crwalk.pipeline.older import Older, changed_defaults, older_results, record_of, stored_record
from crwalk.pipeline.plan import Plan, load_plan
from crwalk.pipeline.versions import read_accepted, write_accepted
from crwalk.pipeline.workspace.migration import check_migrated
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, did_you_mean
from crwalk.runtime.provenance.imports import PACKAGE
from crwalk.runtime.provenance.records import read_provenance
from crwalk.training.job import MODEL

# In this order, since the key of a result holds the accepted keys of its inputs.
STEPS = (("resample", "download_benchmark"), ("train",), ("evaluate",), ("example",))


def accept(changes: Mapping[str, Any], rows: Sequence[str]) -> None:
    plan = load_plan(changes)
    if not (chosen := choose(plan, rows)):
        return
    if changed := changed_defaults(plan, chosen):
        raise InputError(f"{' '.join(changed)} A default has changed, so use `crwalk redo`.")
    # A training cannot stay while the shards or the earlier stages that it read are replaced.
    rows = [*rows, "videos"] if rows and any(each.rule == "train" for each in chosen) else rows
    runs = (row for row in rows if row in plan.settings.runs)
    rows = [*rows, *(stage for run in runs for stage in plan.settings.stages_of(run))]
    accepted = list[Older]()
    for rules in STEPS:
        while step := [each for each in _acceptable(plan, rows, rules) if each not in accepted]:
            _add_to_table(plan, step)
            accepted += step
            plan = load_plan(changes)
    if left := _of_rows(plan, rows):
        log.info("Some results of %s are of other weights, and will be made again.", names(left))
    if accepted:
        log.info(
            "Accepted as current: %s. Commit %s, and run the workflow to renew the report.",
            names(accepted), plan.paths.accepted,
        )  # fmt: skip


def choose(plan: Plan, rows: Sequence[str]) -> list[Older]:
    """The older results of these rows, or of all."""
    check_migrated(plan)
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
    if not (chosen := _of_rows(plan, rows)):
        log.info("Older code made no result of %s.", ", ".join(rows) or plan.settings.preset)
    return chosen


def names(results: Collection[Older]) -> str:
    return ", ".join(dict.fromkeys(each.row for each in results))


def _of_rows(plan: Plan, rows: Sequence[str]) -> list[Older]:
    return [each for each in older_results(plan) if not rows or each.row in rows]


def _acceptable(plan: Plan, rows: Sequence[str], rules: Collection[str]) -> list[Older]:
    """A later stage waits for the earlier one, whose accepted key enters its own."""
    older = [each for each in _of_rows(plan, rows) if each.rule in rules]
    waiting = {plan.paths.models / each.today.name / MODEL for each in older}
    return [
        each
        for each in older
        if _is_of_todays_weights(plan, each)
        and not (each.rule == "train" and plan.runs[each.today.name].earlier in waiting)
    ]


def _add_to_table(plan: Plan, results: Collection[Older]) -> None:
    table = read_accepted(plan.paths.accepted)
    for each in results:
        if each.stored[1:]:
            raise InputError(
                f"{each.row} has results of several versions: {', '.join(each.stored)}. Go back "
                "to the code that you mean, run `snakemake` once, and then return to today's."
            )
        table[str(each.today.key)] = str(Key.parse(each.stored[0]))
    write_accepted(plan.paths.accepted, table)


def _is_of_todays_weights(plan: Plan, result: Older) -> bool:
    """A score of a model that has been trained again, or is yet to be, cannot stand."""
    if not (scored := result.rule in ("evaluate", "example") and plan.weights_of(result.today)):
        return True
    file = record_of(plan, "train", scored.curve.stem)
    training = read_provenance(file) if file else {}
    hashes = {training.get("weights_sha256"), *training.get("snapshots_sha256", {}).values()}
    found = stored_record(plan, result).get("weights_sha256")
    return bool(file) and (found is None or found in hashes)
