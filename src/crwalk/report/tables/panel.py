"""The part of a table that stands under one header, as a reader is shown it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pandas as pd

from crwalk.report.score import Score
from crwalk.report.tables.cells import Heading, PValue, Unranked

LOWER_IS_BETTER = ("lost", "j-decay", "f-decay")

Best = Literal["column", "row"] | None  # along which the best score is bold


class Cell(NamedTuple):
    text: str
    is_best: bool = False


@dataclass(frozen=True)
class Panel:
    frame: pd.DataFrame
    best: Best = None

    @property
    def headings(self) -> list[Heading]:
        return list(self.frame.columns)

    @property
    def is_numeric(self) -> list[bool]:
        columns = enumerate(self.frame.to_numpy().T)
        return [i > 0 and not any(isinstance(c, str) for c in column) for i, column in columns]

    def cells(self) -> list[list[Cell]]:
        if not (rows := self.frame.to_numpy().tolist()):
            return []
        ranked = [
            [isinstance(c, Score) and not isinstance(row[0], Unranked) for c in row] for row in rows
        ]
        signs = [-1 if _is_better_lower(heading) else 1 for heading in self.headings]
        merits = (self.frame.where(ranked).astype(float) * signs).round(1)
        is_best = merits > float("inf")
        if self.best:
            along, across = (0, 1) if self.best == "column" else (1, 0)
            highest = merits.max(axis=along).where(merits.nunique(axis=along) > 1)
            is_best = merits.eq(highest, axis=across)
        pairs = zip(rows, is_best.to_numpy().tolist(), strict=True)
        return [list(map(Cell, map(_text, row), best)) for row, best in pairs]


def _is_better_lower(heading: Heading) -> bool:
    return isinstance(heading, str) and heading.casefold() in LOWER_IS_BETTER


def rounded(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    if isinstance(cell, PValue):
        return float(f"{cell:.4g}")
    return round(float(cell), 1) + 0.0 if isinstance(cell, float) else cell


def _text(cell: Any) -> str:
    if (value := rounded(cell)) is None:
        return ""
    if isinstance(cell, PValue):
        return cell.text
    text = " ".join(str(value).split())
    if not isinstance(cell, Score):
        return text
    return text + cell.signs + ("" if cell.spread is None else f" ± {cell.spread:.1f}")
