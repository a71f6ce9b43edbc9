"""What a reader must know of a stored result: older code, other weights, or uncommitted code."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from PIL import Image

from crwalk.report.study import Entry, Example, Study, Trained
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import cached_file_hash
from crwalk.runtime.provenance.audit import Audit, changed_files, corrections
from crwalk.runtime.provenance.code import Code
from crwalk.runtime.provenance.records import codes_in, is_uncommitted, training_codes
from crwalk.runtime.storage import digest, file_hash, try_record
from crwalk.training.job import MODEL

Kind = Literal["older_code", "other_weights", "uncommitted_code"]
SIGNS: dict[Kind, str] = {"older_code": "†", "other_weights": "‡"}
MOST_NAMED = 8


class Caveat(NamedTuple):
    kind: Kind
    label: str  # of the row
    changed_files: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()

    @property
    def words(self) -> str:
        return self.kind.replace("_", " ")


class Caveats:
    def __init__(self, study: Study) -> None:
        self._study, self.audit = study, Audit(study.accepted)
        self.provenance = cache(read_provenance)
        self.of_entry = cache(self._of_entry)  # every cell of every table asks

    def _of_entry(self, entry: Entry) -> set[Caveat]:
        return self._of(entry, entry.method, "adapt" if entry.method == "adapted" else "evaluate")

    def of_example(self, example: Example) -> set[Caveat]:
        return self._of(example, self._study.stand_in or "main", "example")

    def of_study(self, with_examples: bool = True) -> set[Caveat]:
        examples = self._study.examples.values() if with_examples else ()
        return set().union(
            *map(self.of_entry, self._study.entries), *map(self.of_example, examples)
        )

    def check_trainings(self) -> None:
        curves = ((name, path) for name, s in self._study.methods.items() for path in s.curves)
        codes = {(name, path.stem): training_codes(self.provenance(path)) for name, path in curves}
        check_comparable(self.audit, codes)

    def digest(self, part: str) -> str:
        """A hash of all that one part of the report reads, besides its settings and its code."""
        study, with_examples = self._study, part != "tables"
        files = {entry.path for entry in study.entries}
        files |= {curve for method in study.methods.values() for curve in method.curves}
        if with_examples:
            files |= {example.path for example in study.examples.values()}
            files |= set(study.pictures.values())
        contents = [file_hash(file) if file.exists() else None for file in sorted(files)]
        return digest(contents, sorted(self.of_study(with_examples)))

    def _of(self, result: Entry | Example, method: str, stage: str) -> set[Caveat]:
        if not (record := self.provenance(result.path)):
            return set()
        found, label = set[Caveat](), self._study.methods[method].label
        older, records = self.audit.older(result.path.stem, codes_in(record, stage)), [record]
        if model := result.trained:
            records.append(training := self.provenance(model.curve))
            older += self.audit.older(model.curve.stem, training_codes(training))
            hashes = {record.get("weights_sha256"), self._recorded_hash(model)}
            if model.weights.exists():
                hashes.add(cached_file_hash(model.weights))
            if len(hashes - {None}) > 1:
                found.add(Caveat("other_weights", label))
        if older:
            causes = tuple(changed_files(older)), tuple(corrections(older))
            found.add(Caveat("older_code", label, *causes))
        if any(map(is_uncommitted, records)):
            found.add(Caveat("uncommitted_code", label))
        return found

    def _recorded_hash(self, model: Trained) -> str | None:
        record = self.provenance(model.curve)
        if model.weights.name == MODEL:
            return record.get("weights_sha256")
        return record.get("snapshots_sha256", {}).get(model.weights.name)


def read_provenance(path: Path) -> dict[str, Any]:
    """Of a score file, a picture, a curve or a model. Empty if there is none."""
    if path.suffix == ".jpg":
        with suppress(OSError, KeyError, ValueError), Image.open(path) as picture:
            return json.loads(picture.info["comment"])
        return {}
    if scores := try_record(path, "scores"):
        return scores.get("provenance", {})
    return try_record(path, "provenance") or {}


def check_comparable(audit: Audit, trainings: Mapping[tuple[str, str], list[Code]]) -> None:
    """`trainings` goes from a run and the name of one of its seeds to the code that made it."""
    versions = {(run, name): audit.version(name, codes) for (run, name), codes in trainings.items()}
    if len(set(versions.values())) > 1:
        older = dict.fromkeys(run for (run, _), version in versions.items() if version)
        raise InputError(
            "The report would average or compare trainings that different code made. First use "
            f"`crwalk redo` or `crwalk accept` on those of older code: {', '.join(older)}."
        )


def explain(caveats: set[Caveat]) -> list[str]:
    """One note for each kind of caveat, which names its rows."""

    def rows(kind: Kind) -> str:
        return ", ".join(sorted({caveat.label for caveat in caveats if caveat.kind == kind}))

    notes = []
    if older := rows("older_code"):
        files = sorted({file for caveat in caveats for file in caveat.changed_files})
        corrected = sorted({sentence for caveat in caveats for sentence in caveat.corrections})
        causes = " ".join([*describe_files(files), *corrected])
        notes.append(f"{SIGNS['older_code']} Made by older code: {older}. {causes}")
    if other := rows("other_weights"):
        notes.append(
            f"{SIGNS['other_weights']} Scored on other weights than the stored training made: "
            f"{other}."
        )
    if uncommitted := rows("uncommitted_code"):
        notes.append(f"Made from uncommitted code: {uncommitted}.")
    return notes


def describe_files(changed: list[str]) -> list[str]:
    """One sentence, or none."""
    if not changed:
        return []
    rest = len(changed) - MOST_NAMED
    more = f" and {rest} more" if rest > 0 else ""
    return [f"Changed since then: {', '.join(changed[:MOST_NAMED])}{more}."]
