"""Point lists as spreadsheets save them, and tracks as `frame,id,x,y`."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crwalk.media.text import read_text, to_csv
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic

Points = NDArray[np.float64]

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)
# The likeliest first, each with its first frame's number. ImageJ counts slices from 1.
FRAME_COLUMNS = (
    (r"(start|query|first)?frames?(i|id|idx|ind|index|n|no|nr|num|number)?", 0),
    (r"t|f|fr|tidx|tindex|timepoint|timestep", 0),
    (r"slice", 1),
    (r"time", 0),
)


def read_points(
    path: Path, width: int, height: int, only: int | None = None
) -> dict[tuple[str, int], tuple[float, float]]:
    """From each id and frame to x and y. Without an `id` column, points are numbered from 0.

    `only` is the frame of all of them, for a file that names none.
    """
    rows, points = list(_rows(path, ("x", "y"))), dict[tuple[str, int], tuple[float, float]]()
    if not rows:
        raise InputError(f"{path} has no points below its header.")
    while len(rows) > 1 and _is_summary(rows):
        log.warning("%s: left out this row, which sums up the others.", rows.pop()[0])
    column, start = _frame_column(path, rows[0][1])
    if column and only is not None:
        raise InputError(f"{path} gives the frames in its column {column}. Leave out --frame.")
    for where, row in rows:
        x, y = (_number(row[axis], where) for axis in "xy")
        if not (-0.5 <= x < width and -0.5 <= y < height):
            raise InputError(f"{where}: ({x:g}, {y:g}) is outside the {width}x{height} frame.")
        frame = _number(row[column], where) - start if column else float(only or 0)
        if frame < 0 or not frame.is_integer():
            raise InputError(
                f"{where}: {column} should count frames from {start}, got {row[column]}."
            )
        name = row.get("id", str(len(points)))
        if not name or (name, frame) in points:
            raise InputError(f"{where}: the id {name!r} is empty, or used twice in one frame.")
        points[name, int(frame)] = x, y
    values = np.array(list(points.values()))
    if values.max() <= 1 and (values % 1).any():
        raise InputError(
            f"{path}: no value is above 1, so they look normalised. Multiply x by {width} and y by "
            f"{height}: points are in pixels."
        )
    return points


def _frame_column(path: Path, row: dict[str, str]) -> tuple[str, int]:
    """Its name, if there is one, and its number for the first frame."""
    for pattern, start in FRAME_COLUMNS:
        if found := [name for name in row if re.fullmatch(pattern, re.sub(r"[\W_]", "", name))]:
            if found[1:]:
                raise InputError(f"{path}: {found[0]} or {found[1]} could be the frame. Keep one.")
            if found != ["frame"]:
                log.warning("%s: took %s as the frame's number, from %d.", path, found[0], start)
            return found[0], start
    for name in filter(re.compile(r"time|sec|^ms$|^t\W").search, row):
        raise InputError(f"{path}: {name} looks like a time. Give frames, in a column `frame`.")
    return "", 0


def _is_summary(rows: list[tuple[str, dict[str, str]]]) -> bool:
    """Whether the last row is a spreadsheet's: by its label, or by its sums if it has none."""
    *others, (where, last) = rows
    if any(SUMMARY.fullmatch(cell) for cell in last.values()):
        return True
    if last.get("id") != "" or not all(NUMBER.fullmatch(r[a]) for _, r in rows for a in "xy"):
        return False
    sums = [sum(_number(row[axis], at) for at, row in others) for axis in "xy"]
    return bool(np.allclose(sums, [_number(last[axis], where) for axis in "xy"]))


def read_tracks(path: Path, ids: Sequence[str], columns: Sequence[str] = ("x", "y")) -> Points:
    """[T,P,columns], with NaN for an empty cell."""
    found = {}
    for where, row in _rows(path, ("frame", "id", *columns)):
        key = _number(row["frame"], where), row["id"]
        if key in found or row["id"] not in ids:
            raise InputError(f"{where}: the id {row['id']!r} is unknown or repeated in its frame.")
        found[key] = [_number(row[axis], where) if row[axis] else math.nan for axis in columns]
    try:
        frames = range(math.ceil(len(found) / len(ids)))
        return np.array([[found[t, id_] for id_ in ids] for t in frames])
    except KeyError as error:
        frame, id_ = error.args[0]
        raise InputError(f"{path} has no row for id {id_} in frame {frame}.") from None


@contextmanager
def track_writer(
    path: Path, ids: Sequence[str], occlusion: bool = False
) -> Iterator[Callable[[Points], None]]:
    """Yield `write(points)` for one frame after another. A lost point has empty x and y.

    With `occlusion`, points are [P,4]: x, y, whether it is visible, and the confidence in that.
    """
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if not "".join(ids).isascii():
            file.write("\ufeff")  # or Excel reads a legacy code page
        file.write(to_csv([("frame", "id", "x", "y", *("visible", "confidence") * occlusion)]))
        frames = count()

        def write(points: Points) -> None:
            t = next(frames)
            cells = [[None if math.isnan(v) else round(v, 4) for v in xy] for xy in points.tolist()]
            for row in cells if occlusion else ():
                row[2] = int(row[2] or 0)
            file.write(to_csv((t, id_, *xy) for id_, xy in zip(ids, cells, strict=True)))

        yield write


def _rows(path: Path, required: tuple[str, ...]) -> Iterator[tuple[str, dict[str, str]]]:
    """The rows below the first line that names the required columns, each with its place."""
    text = read_text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        for start, (_, cells) in enumerate(lines):
            header = [cell.casefold() for cell in cells]
            if set(required) <= set(header):
                if twice := [name for name in ("id", *required) if header.count(name) > 1]:
                    raise InputError(f"{path} has two columns named {twice[0]}.")
                width = 1 + max(i for i, name in enumerate(header) if name)
                for number, cells in lines[start + 1 :]:
                    where = f"{path}, line {number}"
                    if any(cells[width:]):
                        raise InputError(f"{where}: more cells than columns. A decimal comma?")
                    if any(cells):
                        yield where, dict(zip(header, cells + [""] * len(header), strict=False))
                return
    raise InputError(f"{path} has no header line with the columns {', '.join(required)}.")


def _number(cell: str, where: str) -> float:
    # No frame is wide enough for anybody to group thousands, so a comma is a decimal mark.
    text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(text):
        raise InputError(f"{where}: {cell!r} is not a number.")
    return float(text)
