"""Read CSV files as spreadsheets save them, with any delimiter and any lines above the header."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from crwalk.runtime.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
MAX_TITLE_LINES = 1000  # above the header

Row = tuple[str, dict[str, str]]  # where it stands, and its cells by their lower-case column names


class Table(NamedTuple):
    path: Path
    above: list[list[str]]  # the lines before the header
    header: list[str]
    lines: list[tuple[int, list[str]]]  # the lines after it, with their numbers

    @property
    def columns(self) -> list[str]:
        return [name.casefold() for name in self.header]

    def cells(self) -> Iterator[tuple[str, list[str]]]:
        """Each line that is not blank, with where it stands, and with a cell for every column."""
        width = 1 + max(i for i, name in enumerate(self.header) if name)
        for number, cells in self.lines:
            where = f"{self.path}, line {number}"
            if any(cells[width:]):
                raise InputError(f"{where}: more cells than columns. A decimal comma?")
            if any(cells):
                yield where, cells + [""] * (len(self.header) - len(cells))

    def rows(self, *unique: str) -> list[Row]:
        """The columns `unique` may not occur twice."""
        columns = self.columns
        if twice := [name for name in unique if columns.count(name) > 1]:
            raise InputError(f"{self.path} has two columns named {twice[0]}.")
        return [(where, dict(zip(columns, cells, strict=False))) for where, cells in self.cells()]


class Spreadsheet:
    """The text of a file whose delimiter and header line are not known yet."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self._text = path, text
        self._split: dict[str, list[tuple[int, list[str]]]] = {}

    def find(self, is_header: Callable[[list[str]], object]) -> Table | None:
        """The table below the first line whose lower-case cells pass `is_header`."""
        for delimiter in filter(self._text.__contains__, ",;\t|"):
            lines = self._lines(delimiter)
            for i, (_, cells) in enumerate(lines[:MAX_TITLE_LINES]):
                if cells and is_header([cell.casefold() for cell in cells]):
                    return Table(self.path, [c for _, c in lines[:i]], cells, lines[i + 1 :])
        return None

    def with_columns(self, *names: str) -> Table | None:
        return self.find(lambda cells: all(name in cells for name in names))

    def _lines(self, delimiter: str) -> list[tuple[int, list[str]]]:
        if delimiter not in self._split:
            reader = csv.reader(io.StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
            try:
                lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
            except csv.Error as error:
                raise InputError(f"{self.path}, line {reader.line_num}: {error}") from None
            self._split[delimiter] = lines
        return self._split[delimiter]


def number(cell: str, where: str) -> float:
    # No frame is wide enough for anybody to group thousands, so a comma is a decimal mark.
    text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(text):
        raise InputError(f"{where}: {cell[:40]!r} is not a number.")
    return float(text)


def is_blank(*cells: str) -> bool:
    """Whether they hold no value, as pandas writes that."""
    return all(cell.casefold() in ("", "nan") for cell in cells)
