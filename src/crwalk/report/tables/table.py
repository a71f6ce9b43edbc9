"""A table: its rows as the CSV file has them, and the part of them that a reader is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import pandas as pd

from crwalk.media.text import to_csv
from crwalk.report.caveats import Caveat, explain
from crwalk.report.results import NOT_RUN
from crwalk.report.score import Score

PUBLISHED, WHY_NOT = "Published ", "Why not run"
LOWER_IS_BETTER = ("lost", "j-decay", "f-decay")
HOW_TO_RUN = "to run these, list them in params.yaml, with any files that crwalk plan asks for"

Row = dict[str, Any]


class Cell(NamedTuple):
    text: str
    is_best: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    data: str  # what its scores were measured on
    rows: Sequence[Row]  # a float is a percentage
    notes: Sequence[str] = ()
    best: Literal["column", "row"] | None = "column"  # along which the best score is bold

    @property
    def frame(self) -> pd.DataFrame:
        return _frame(self.rows)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """Measured rows come first. What did not run is left to a footnote."""
        rows = [row for row in self.rows if not _is_not_run(row) or _is_quoted(row)]
        if not rows:
            return self.frame.iloc[:0, :1]
        frame = _frame(sorted(rows, key=lambda row: _is_quoted(row) and not _scores(row)))
        frame = frame.drop(columns=WHY_NOT, errors="ignore")
        return frame.mask(frame == NOT_RUN).dropna(axis="columns", how="all")

    @property
    def footnotes(self) -> list[str]:
        notes = explain(set().union(*map(_caveats, self.rows)))
        if any(score.spread is not None for row in self.rows for score in _scores(row).values()):
            notes.append("After ± stands the standard deviation over the seeds.")
        return [*notes, *self._not_run(), *self.notes]

    @property
    def is_numeric(self) -> list[bool]:
        """For each column that is shown."""
        columns = enumerate(self.shown.to_numpy().T)
        return [i > 0 and not any(isinstance(c, str) for c in column) for i, column in columns]

    def cells(self) -> list[list[Cell]]:
        """The rows that are shown, as text."""
        if not (rows := self.shown.to_numpy().tolist()):
            return []
        scored = [[isinstance(cell, Score) for cell in row] for row in rows]
        signs = [-1 if name.casefold() in LOWER_IS_BETTER else 1 for name in self.shown.columns]
        merits = (self.shown.where(scored).astype(float) * signs).round(1)
        is_best = merits > float("inf")
        if self.best:
            along, across = (0, 1) if self.best == "column" else (1, 0)
            highest = merits.max(axis=along).where(merits.count(axis=along) > 1)
            is_best = merits.eq(highest, axis=across)
        pairs = zip(rows, is_best.to_numpy().tolist(), strict=True)
        return [list(map(Cell, map(_text, row), best)) for row, best in pairs]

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
        cells = ([_rounded(cell) for cell in row] for row in frame.to_numpy())
        return to_csv([list(frame.columns), *cells])

    def _data_of(self, row: Row) -> str:
        return "as published" if _is_quoted(row) and not _scores(row) else self.data

    def _not_run(self) -> list[str]:
        """One sentence, or none."""
        names = [_name(row) for row in self.rows if _is_not_run(row)]
        partly = [row for row in self.rows if _scores(row) and NOT_RUN in row.values()]
        for column in dict.fromkeys(k for row in partly for k, v in row.items() if v == NOT_RUN):
            names.append(column if column not in self.shown else "the empty cells")
        if not names:
            return []
        return [f"Not run: {'; '.join(dict.fromkeys(names))} ({HOW_TO_RUN})."]


def measured(scores: dict[str, Score], columns: dict[str, str]) -> dict[str, float | str]:
    """Cells in percent, for columns given as heading: metric."""
    return {name: scores[metric].percent if scores else NOT_RUN for name, metric in columns.items()}


def published_apart(rows: Sequence[Row], is_whole: bool) -> list[Row]:
    """A published figure shares a row with a measured one only on the whole real benchmark."""
    kept, quoted = [], []
    for row in rows:
        if not is_whole and _scores(row) and _is_quoted(row):
            (heading, name), *_ = row.items()
            theirs = {key: v for key, v in row.items() if key.startswith(PUBLISHED)}
            quoted.append({heading: f"{name}, as published"} | theirs)
            row = row | dict.fromkeys(theirs)
        kept.append(row)
    return kept + quoted


def _frame(rows: Sequence[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, dtype=object)
    return frame[sorted(frame.columns, key=lambda name: name.startswith(PUBLISHED))]


def _scores(row: Row) -> dict[str, Score]:
    return {name: cell for name, cell in row.items() if isinstance(cell, Score)}


def _is_not_run(row: Row) -> bool:
    return NOT_RUN in row.values() and not _scores(row)


def _is_quoted(row: Row) -> bool:
    return any(k.startswith(PUBLISHED) and isinstance(v, float) for k, v in row.items())


def _name(row: Row) -> str:
    name = ", ".join(str(row[key]) for key in (next(iter(row)), "Comparison") if key in row)
    return f"{name}, as {row[WHY_NOT]}" if WHY_NOT in row else name


def _caveats(row: Row) -> set[Caveat]:
    return set().union(*(score.caveats for score in _scores(row).values()))


def _caveat_words(row: Row) -> str:
    return "; ".join(sorted({caveat.words for caveat in _caveats(row)}))


def _text(cell: Any) -> str:
    if (value := _rounded(cell)) is None:
        return ""
    text = " ".join(str(value).split())
    if not isinstance(cell, Score):
        return text
    return text + cell.signs + ("" if cell.spread is None else f" ± {cell.spread:.1f}")


def _rounded(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    return round(float(cell), 1) + 0.0 if isinstance(cell, float) else cell
