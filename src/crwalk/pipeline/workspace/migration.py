"""Let today's keys find what earlier releases stored. `crwalk init --upgrade` does this once."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from crwalk.evaluation.benchmarks import REGISTRY
from crwalk.pipeline import store
from crwalk.pipeline.builtin_version import with_builtin
from crwalk.pipeline.keys import KEYED, Key, Keyed
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.plan import Plan, load_plan
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.pipeline.versions import read_accepted, write_accepted
from crwalk.pipeline.workspace.create import SNAKEFILE
from crwalk.pipeline.workspace.earlier_fingerprints import code_aliases, data_aliases
from crwalk.report.listed import LISTED
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import files_in
from crwalk.runtime.provenance.records import codes_in, read_provenance
from crwalk.runtime.storage import digest, try_record, write_text
from crwalk.settings.merging import merge
from crwalk.settings.params import load_settings
from crwalk.settings.preset import Settings
from crwalk.training.job import DESCRIPTION, PROVENANCE

LOCK = Path("dvc.lock")
LARGE_STAGE = re.compile(r"^  (?:data|models)@\S+:\n(?:    .*\n)+", re.MULTILINE)
# A folder that DVC used to own. The groups are the start of the line, and the preset.
OWNED = re.compile(r"^( *- path: )(?:data/([^/\s]+)|results/([^/\s]+)/models)$", re.MULTILINE)

Records = Mapping[Path, dict[str, Any]]  # the provenance of each stored result


@cache
def earlier_releases() -> dict[str, Any]:
    """The hashes of their code, the figures that they always drew, and the first's workspace."""
    return json.loads(Path(__file__).with_name("earlier.json").read_bytes())


def check_migrated(plan: Plan) -> None:
    """Until then, stored results may go unfound, and be repeated or pruned."""
    paths = plan.paths
    is_due = plan.settings.revisions != "source" and not _is_migrated(paths)
    if _has_earlier_rules() or _owned_presets() or (is_due and _earlier_records(paths)):
        raise InputError(
            "An earlier crwalk made the results here. So that none is repeated, first run "
            f"`crwalk init --upgrade . --preset {plan.settings.preset}`, with --set for each "
            "setting that you give to --config."
        )


def migrate(changes: Mapping[str, Any]) -> None:
    """Of the preset that `changes` choose. A second call adds what other paths or settings need."""
    settings = load_settings(changes, benchmarks=REGISTRY)
    paths = Paths(settings.preset)
    if not (records := _earlier_records(paths)):
        return
    sources, is_first = SourcesRecord(settings.preset), not _is_migrated(paths)
    sources.aliases |= data_aliases(settings, sources, records.values())
    if is_first:  # since the user may edit their code afterwards
        sources.aliases |= code_aliases(settings, sources.aliases, records)
    with_builtin(settings, sources.builtin)
    sources.save()
    edited = _of_edited_code(records, paths) if is_first else set()
    # Today's key then names a result that does not exist yet, and the stored one counts as older.
    table = {key: str(Key(key, digest("edited"))) for key in edited}
    released = {path: record for path, record in records.items() if _key_of(path) not in edited}
    table |= _earlier_keys(changes, settings, released)
    write_accepted(paths.accepted, table | read_accepted(paths.accepted))
    for stamp in paths.report.glob("stamps/*-*"):
        stamp.unlink()
    if (figures := paths.report / "figures").exists() and not (figures / LISTED).exists():
        write_text(figures / LISTED, "\n".join(earlier_releases()["figures"]))


def move_dvc_outputs() -> None:
    """Point dvc.lock at store/. The contents are the same, so what was pushed can be pulled."""
    if not (presets := _owned_presets()):
        return
    for preset in presets:
        for folder, stored in Paths(preset).stored.values():
            if folder.exists() and (files := files_in(folder)):
                store.save(folder, stored)
                # DVC deletes a folder that is no longer an output, unless a file in it is newer.
                min(files, key=lambda file: file.stat().st_size).touch()

    def moved(line: re.Match[str]) -> str:
        _, stored = Paths(line[2] or line[3]).stored["data" if line[2] else "models"]
        return line[1] + stored.as_posix()

    text = LOCK.read_text(encoding="utf-8")
    write_text(LOCK, LARGE_STAGE.sub(lambda stage: OWNED.sub(moved, stage[0]), text))


def _has_earlier_rules() -> bool:
    text = Path(SNAKEFILE).read_bytes() if Path(SNAKEFILE).exists() else b""
    return b'"rules/evaluate.smk"' in text and b"RULES" not in text


def _owned_presets() -> set[str]:
    stages = LARGE_STAGE.findall(LOCK.read_text(encoding="utf-8")) if LOCK.exists() else []
    return {line[2] or line[3] for stage in stages for line in OWNED.finditer(stage)}


def _is_migrated(paths: Paths) -> bool:
    return "keys" in (try_record(paths.accepted, "accepted") or {})


def _earlier_records(paths: Paths) -> Records:
    files = [*paths.scores.glob("*.json"), *paths.curves.glob("*.json")]
    files += [*paths.examples.glob("*.jpg"), *paths.videos.glob("*/*fps.json")]
    files += [*paths.models.glob(f"*/{PROVENANCE}"), *paths.training.glob(f"*/{PROVENANCE}")]
    records = {file: read_provenance(file) for file in files if _name_of(file)}
    return {file: record for file, record in records.items() if record and _is_earlier(record)}


def _is_earlier(record: Mapping[str, Any]) -> bool:
    """Those releases recorded either no code, or also whether it was a release."""
    return not record.get("code") or "release" in record["code"][0]


def _name_of(file: Path) -> str:
    return next((found[1] for p in (file, file.parent) if (found := KEYED.fullmatch(p.name))), "")


def _key_of(file: Path) -> str:
    return Key.parse(_name_of(file)).settings


def _of_edited_code(records: Records, paths: Paths) -> set[str]:
    """The keys of the results that no release made, unless they were accepted for one."""
    accepted = (try_record(paths.accepted, "accepted") or {}).get("accepted", [])

    def is_released(code: Mapping[str, Any]) -> bool:
        return not code["hash"] or code["release"] or code["hash"] in earlier_releases()["code"]

    def is_accepted(name: str, code: Mapping[str, Any]) -> bool:
        rows = (row for row in accepted if {"*", name} & set(row["results"]))
        return any(row["made_by"] == code["hash"] and is_released(row["code"]) for row in rows)

    return {
        _key_of(file)
        for file, record in records.items()
        for code in codes_in(record)
        if not (is_released(code) or is_accepted(_name_of(file), code))
    }


def _earlier_keys(
    changes: Mapping[str, Any], settings: Settings, records: Records
) -> dict[str, str]:
    """Plan as those releases did, and pair each job with today's.

    Under `revisions: source` they put each stage's hash in the place of its revision. The first
    of them also left the number of GPUs out of every key.
    """
    table, stored = dict[str, str](), set(map(_key_of, records))
    if settings.revisions == "source":
        latest_last = sorted(records, key=lambda file: file.stat().st_mtime)
        codes = (code for file in latest_last for code in codes_in(records[file]))
        revisions = {code["stage"]: code["hash"] for code in codes}
        table |= _paired(load_plan(changes), load_plan(changes, revisions=revisions))
        stored |= {_key_of(path) for path in Paths(settings.preset).benchmarks.glob("*-*")}
    elif (gpus := settings.compute.gpus) > 1:
        stored -= {_key_of(f) for f, record in records.items() if _gpus(f, record) not in (0, gpus)}
        on_one = merge(changes, {"compute": {"gpus": 1}})
        table |= _paired(load_plan(changes), load_plan(on_one))
    return {new: old for new, old in table.items() if old in stored and new not in stored}


def _paired(today: Plan, earlier: Plan) -> dict[str, str]:
    new, old = (dict(_numbered(plan.keys.asked)) for plan in (today, earlier))
    return {new[job]: old[job] for job in new.keys() & old.keys()}


def _numbered(asked: list[tuple[str, str, Keyed]]) -> Iterator[tuple[tuple[str, str, int], str]]:
    """A label comes once for each seed."""
    counts = Counter[tuple[str, str]]()
    for rule, label, job in asked:
        counts[rule, label] += 1
        yield (rule, label, counts[rule, label]), job.key.settings


def _gpus(file: Path, record: Mapping[str, Any]) -> int:
    """That a training had. It is 0 for any other result."""
    if "settings" not in record:
        return 0
    if "processes" not in record and file.with_name(DESCRIPTION).exists():
        return json.loads(file.with_name(DESCRIPTION).read_bytes())["compute"]["gpus"]
    return record.get("processes", 1)
