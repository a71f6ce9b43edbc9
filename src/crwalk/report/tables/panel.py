"""The part of a table that stands under one header, as a reader is shown it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pandas as pd

from crwalk.report.score import Score

LOWER_IS_BETTER = ("lost", "j-decay", "f-decay")

Best = Literal["column", "row"] | None  # along which the best score is bold


class Cell(NamedTuple):
    text: str
    is_best: bool = False


@dataclass(frozen=True)
class Panel:
    frame: pd.DataFrame
    best: Best = None
    unranked: Collection[str] = ()  # the names of rows that are never bold

    @property
    def headings(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def is_numeric(self) -> list[bool]:
        columns = enumerate(self.frame.to_numpy().T)
        return [i > 0 and not any(isinstance(c, str) for c in column) for i, column in columns]

    def cells(self) -> list[list[Cell]]:
        if not (rows := self.frame.to_numpy().tolist()):
            return []
        ranked = [
            [isinstance(c, Score) and row[0] not in self.unranked for c in row] for row in rows
        ]
        signs = [-1 if name.casefold() in LOWER_IS_BETTER else 1 for name in self.headings]
        merits = (self.frame.where(ranked).astype(float) * signs).round(1)
        is_best = merits > float("inf")
        if self.best:
            along, across = (0, 1) if self.best == "column" else (1, 0)
            highest = merits.max(axis=along).where(merits.nunique(axis=along) > 1)
            is_best = merits.eq(highest, axis=across)
        pairs = zip(rows, is_best.to_numpy().tolist(), strict=True)
        return [list(map(Cell, map(_text, row), best)) for row, best in pairs]


def rounded(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    return round(float(cell), 1) + 0.0 if isinstance(cell, float) else cell


def _text(cell: Any) -> str:
    if (value := rounded(cell)) is None:
        return ""
    text = " ".join(str(value).split())
    if not isinstance(cell, Score):
        return text
    return text + cell.signs + ("" if cell.spread is None else f" ± {cell.spread:.1f}")
