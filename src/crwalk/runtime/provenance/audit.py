"""Compare the code that made a result with today's, given what the user has accepted."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from crwalk.runtime.provenance.code import STAGES, Code, stage_code
from crwalk.runtime.storage import read_record, write_record
from crwalk.settings.fields import Section
from crwalk.settings.preset import CORRECTIONS

ALL = "*"


class Acceptance(Section):
    """The results that the code with the hash `made_by` made count as made by `code`."""

    results: tuple[str, ...]  # their names, or ALL
    made_by: str
    code: Code


class Audit:
    def __init__(self, path: Path) -> None:
        self._path = path
        stored = read_record(path, "accepted")["accepted"] if path.exists() else []
        self._accepted = {
            (result, each.code.stage, each.made_by): each.code
            for each in map(Acceptance.model_validate, stored)
            for result in each.results
        }

    def older(self, result: str, codes: Iterable[Code]) -> list[Code]:
        """Those of a result's codes that are not today's, each as it was last accepted."""
        found = []
        for code in codes:
            keys = ((name, code.stage, code.hash) for name in (ALL, result))
            accepted = [self._accepted[key] for key in keys if key in self._accepted]
            candidates = [code, *accepted] if code.hash else accepted or [code]
            if not any(map(_is_current, candidates)):
                found.append(candidates[-1])
        return found

    def version(self, result: str, codes: Sequence[Code]) -> frozenset[tuple[str, str]]:
        """Equal for results that the same code made. It is empty for today's code."""
        older = self.older(result, codes)
        parts = {(code.stage, _version(code)) for code in older}
        # A training that today's code resumed differs from one that the older code finished.
        newer = {code.stage for code in codes if not self.older(result, [code])}
        return frozenset(parts | {(code.stage, "today") for code in older if code.stage in newer})

    def accept(self, result: str, codes: Iterable[Code]) -> None:
        for code in codes:
            if not self.older(result, [code]):
                continue
            if result == ALL:  # this replaces what was accepted for single results
                made_by = code.stage, code.hash
                self._accepted = {k: v for k, v in self._accepted.items() if k[1:] != made_by}
            self._accepted[result, code.stage, code.hash] = stage_code(code.stage)

    def adopt(self, codes: Iterable[Code]) -> bool:
        """Take results with no hash as made by today's code, so that a later edit is noticed."""
        new = {c.stage for c in codes if not c.hash and (ALL, c.stage, "") not in self._accepted}
        for stage in new:
            self._accepted[ALL, stage, ""] = stage_code(stage).replace(revision=1)
        return bool(new)

    def save(self) -> None:
        groups: dict[tuple[str, str, str], Acceptance] = {}
        for (result, stage, made_by), code in sorted(self._accepted.items()):
            group = groups.get(key := (stage, made_by, code.hash))
            results = (*group.results, result) if group else (result,)
            groups[key] = Acceptance(results=results, made_by=made_by, code=code)
        write_record(
            self._path, "accepted", {"accepted": [g.model_dump() for g in groups.values()]}
        )


def changed_files(older: Iterable[Code]) -> list[str]:
    """What differs between these codes and today's. A release's own changes are left out."""
    changed = set()
    for code in filter(_is_edited, older):
        today = stage_code(code.stage).files
        changed |= {name for name, _ in code.files.items() ^ today.items()}
    return sorted(changed)


def corrections(older: Iterable[Code]) -> list[str]:
    """One sentence for each correction that a release has made since."""
    found = []
    for code in older:
        setting = STAGES[code.stage][1]
        for number in range(code.revision + 1, stage_code(code.stage).revision + 1):
            what = CORRECTIONS.get((setting, number), "its results have changed")
            found.append(f"Revision {number} of {setting} is a correction: {what}.")
    return list(dict.fromkeys(found))


def _is_edited(code: Code) -> bool:
    today = stage_code(code.stage)
    return code.hash not in ("", today.hash) and not (code.release and today.release)


def _is_current(code: Code) -> bool:
    return not _is_edited(code) and code.revision >= stage_code(code.stage).revision


def _version(code: Code) -> str:
    return f"revision {code.revision}" if code.release or not code.hash else code.hash
