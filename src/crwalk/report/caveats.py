"""What a reader must know of a stored result: other weights, or uncommitted code."""

from functools import cache
from typing import Literal, NamedTuple

from crwalk.report.study import Entry, Example, Study, Trained
from crwalk.runtime.fingerprints import cached_file_hash
from crwalk.runtime.provenance.records import is_uncommitted, read_provenance
from crwalk.training.job import MODEL

Kind = Literal["other_weights", "uncommitted_code"]
SIGNS: dict[Kind, str] = {"other_weights": "‡"}


class Caveat(NamedTuple):
    kind: Kind
    label: str  # of the row

    @property
    def words(self) -> str:
        return self.kind.replace("_", " ")


class Caveats:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.provenance = cache(read_provenance)
        self.of_entry = cache(self._of_entry)  # every cell of every table asks

    def _of_entry(self, entry: Entry) -> set[Caveat]:
        return self._of(entry, entry.method)

    def of_example(self, example: Example) -> set[Caveat]:
        return self._of(example, self._study.subject)

    def of_study(self, with_examples: bool = True) -> set[Caveat]:
        examples = self._study.examples.values() if with_examples else ()
        return set().union(
            *map(self.of_entry, self._study.entries), *map(self.of_example, examples)
        )

    def _of(self, result: Entry | Example, method: str) -> set[Caveat]:
        if not (record := self.provenance(result.path)):
            return set()
        found, label = set[Caveat](), self._study.methods[method].label
        records = [record]
        if model := result.trained:
            records.append(self.provenance(model.curve))
            hashes = {record.get("weights_sha256"), self._recorded_hash(model)}
            if model.weights.exists():
                hashes.add(cached_file_hash(model.weights))
            if len(hashes - {None}) > 1:
                found.add(Caveat("other_weights", label))
        if any(map(is_uncommitted, records)):
            found.add(Caveat("uncommitted_code", label))
        return found

    def _recorded_hash(self, model: Trained) -> str | None:
        record = self.provenance(model.curve)
        if model.weights.name == MODEL:
            return record.get("weights_sha256")
        return record.get("snapshots_sha256", {}).get(model.weights.name)


def explain(caveats: set[Caveat]) -> list[str]:
    """One note for each kind of caveat, which names its rows."""

    def rows(kind: Kind) -> str:
        return ", ".join(sorted({caveat.label for caveat in caveats if caveat.kind == kind}))

    notes = []
    if other := rows("other_weights"):
        notes.append(
            f"{SIGNS['other_weights']} Scored on other weights than the stored training made: "
            f"{other}."
        )
    if uncommitted := rows("uncommitted_code"):
        notes.append(f"Made from uncommitted code: {uncommitted}.")
    return notes
