"""A table: its rows as the CSV file has them, and the part of them that a reader is shown."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from crwalk.report.caveats import Caveat, explain
from crwalk.report.score import NOT_RUN, Score
from crwalk.report.tables.cells import Heading, MethodColumn, is_published
from crwalk.report.tables.panel import Best, Panel, rounded
from crwalk.runtime.text import to_csv

WHY_NOT = "Why not run"
AS_PUBLISHED = ", as published"
HOW_TO_RUN = (
    "What was not run is left out; crwalk plan says how to get any missing weights or data."
)

Row = dict[Any, Any]  # by heading


@dataclass(frozen=True)
class Table:
    title: str
    data: str  # what its scores were measured on
    rows: Sequence[Row]  # a float is a percentage
    notes: Sequence[str] = ()
    best: Best = "column"
    of_methods: bool = False  # then a row that is missing lacks its weights or its data
    only_in_csv: Sequence[str] = ()  # columns

    @property
    def frame(self) -> pd.DataFrame:
        return _frame(self.rows)

    @cached_property
    def panels(self) -> list[Panel]:
        """Measured rows, and below them any that are only quoted. A footnote has the others."""
        quoted = [_with_quoted_name(row) for row in self.rows if _is_only_quoted(row)]
        ours = [row for row in self.rows if not (_is_only_quoted(row) or _is_not_run(row))]
        panels = [self._panel(rows) for rows in (ours, quoted) if rows]
        return panels or [Panel(self.frame.iloc[:0, :1])]

    @property
    def footnotes(self) -> list[str]:
        return [*self._marks(), *self._not_run(), *self.notes]

    @property
    def caveats_for_paper(self) -> list[str]:
        """Without what only the study's author can act on."""
        has_gaps = any(_scores(row) and NOT_RUN in row.values() for row in self.rows)
        return [*self._marks(), *(["Empty cells were not run."] if has_gaps else []), *self.notes]

    def csv(self) -> str:
        """With every row, also those that did not run."""
        frame = self.frame
        for name in list(frame.columns):
            spreads = [getattr(cell, "spread", None) for cell in frame[name]]
            if any(spread is not None for spread in spreads):
                frame[f"{name} SD"] = pd.Series(spreads, dtype=object)
        if any(caveats := [_caveat_words(row) for row in self.rows]):
            frame = frame.assign(Caveat=caveats)
        frame = frame.assign(Data=[self._data_of(row) for row in self.rows])
        cells = ([rounded(cell) for cell in row] for row in frame.to_numpy())
        return to_csv([_distinct(list(frame.columns)), *cells])

    def _marks(self) -> list[str]:
        notes = explain(set().union(*map(_caveats, self.rows)))
        if any(score.spread is not None for row in self.rows for score in _scores(row).values()):
            notes.append("The figure after ± is the standard deviation over the seeds.")
        return notes

    def _panel(self, rows: Sequence[Row]) -> Panel:
        frame = _frame(rows).drop(columns=[WHY_NOT, *self.only_in_csv], errors="ignore")
        frame = frame.mask(frame == NOT_RUN).dropna(axis="columns", how="all")
        return Panel(frame, self.best)

    def _data_of(self, row: Row) -> str:
        return "as published" if _is_only_quoted(row) else self.data

    def _not_run(self) -> list[str]:
        """A failure is always named. A table of methods does not list the rest."""
        left_out = [row for row in self.rows if _is_not_run(row)]
        partly = [row for row in self.rows if _scores(row) and NOT_RUN in row.values()]
        if self.of_methods:
            failed = [_name(row) for row in self.rows if WHY_NOT in row]
            is_lacking = any(WHY_NOT not in row for row in (*left_out, *partly))
            return [*_listed(failed), *([HOW_TO_RUN] if is_lacking else [])]
        names = list(map(_name, left_out))
        for column in dict.fromkeys(k for row in partly for k, v in row.items() if v is NOT_RUN):
            names.append("the empty cells" if column in self.panels[0].headings else str(column))
        return _listed(names)


def _listed(names: list[str]) -> list[str]:
    return [f"Not run: {'; '.join(dict.fromkeys(names))}."] if names else []


def measured(scores: dict[str, Score], columns: Mapping[Any, str]) -> Row:
    """Cells in percent, for columns given as heading: metric."""
    return {name: scores[metric].percent if scores else NOT_RUN for name, metric in columns.items()}


def published_apart(rows: Sequence[Row], is_whole: bool) -> list[Row]:
    """A published figure shares a row with a measured one only on the whole real benchmark."""
    apart = []
    for row in rows:
        if not is_whole and _scores(row) and _is_quoted(row):
            (heading, name), *_ = row.items()
            theirs = {key: v for key, v in row.items() if is_published(key)}
            apart += [row | dict.fromkeys(theirs), {heading: name + AS_PUBLISHED} | theirs]
        else:
            apart.append(row)
    return apart


def _distinct(headings: list[Heading]) -> list[str]:
    """A label stays as it was typed, and a column of crwalk's gives way to it."""
    labels = {str(heading) for heading in headings if isinstance(heading, MethodColumn)}
    return [f"{h} (of the table)" if h in labels else str(h) for h in headings]


def _with_quoted_name(row: Row) -> Row:
    """Among published figures, "Ours" would be taken for the model that was trained here."""
    (heading, name), *_ = row.items()
    return row | {
        heading: re.sub(r"^Ours(?=$| \+ )", "The paper's walk", name.removesuffix(AS_PUBLISHED))
    }


def _frame(rows: Sequence[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, dtype=object)
    return frame[sorted(frame.columns, key=is_published)]


def _scores(row: Row) -> dict[str, Score]:
    return {name: cell for name, cell in row.items() if isinstance(cell, Score)}


def _is_not_run(row: Row) -> bool:
    return NOT_RUN in row.values() and not _scores(row)


def _is_quoted(row: Row) -> bool:
    return any(is_published(k) and isinstance(v, float) for k, v in row.items())


def _is_only_quoted(row: Row) -> bool:
    return _is_quoted(row) and not _scores(row)


def _name(row: Row) -> str:
    name = ", ".join(str(row[key]) for key in (next(iter(row)), "Comparison") if key in row)
    return f"{name}, as {row[WHY_NOT]}" if WHY_NOT in row else name


def _caveats(row: Row) -> set[Caveat]:
    return set().union(*(score.caveats for score in _scores(row).values()))


def _caveat_words(row: Row) -> str:
    return "; ".join(sorted({caveat.words for caveat in _caveats(row)}))
