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

from crwalk.errors import InputError
from crwalk.media.text import read_text, to_csv
from crwalk.storage import atomic

Points = NDArray[np.float64]

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def read_points(path: Path, width: int, height: int) -> tuple[list[str], Points]:
    """The ids, and the points [P,2]. Without an `id` column, points are numbered from 0."""
    points: dict[str, tuple[float, float]] = {}
    for where, row in _rows(path, ("x", "y")):
        x, y = (_number(row[axis], where) for axis in "xy")
        if not (-0.5 <= x < width and -0.5 <= y < height):
            raise InputError(f"{where}: ({x:g}, {y:g}) is outside the {width}x{height} frame.")
        if _number(row.get("frame", "0"), where) != 0:
            raise InputError(f"{where}: points can only be given in frame 0.")
        name = row.get("id", str(len(points)))
        if not name or name in points:
            raise InputError(f"{where}: the id {name!r} is empty or used twice.")
        points[name] = x, y
    if not points:
        raise InputError(f"{path} has no points below its header.")
    return list(points), np.array(list(points.values()))


def read_tracks(path: Path, ids: Sequence[str]) -> Points:
    """[T,P,2], with NaN where x and y are empty."""
    found = {}
    for where, row in _rows(path, ("frame", "id", "x", "y")):
        key = _number(row["frame"], where), row["id"]
        if key in found or row["id"] not in ids:
            raise InputError(f"{where}: the id {row['id']!r} is unknown or repeated in its frame.")
        found[key] = [_number(row[axis], where) if row[axis] else math.nan for axis in "xy"]
    try:
        frames = range(math.ceil(len(found) / len(ids)))
        return np.array([[found[t, id_] for id_ in ids] for t in frames])
    except KeyError as error:
        frame, id_ = error.args[0]
        raise InputError(f"{path} has no row for id {id_} in frame {frame}.") from None


@contextmanager
def track_writer(path: Path, ids: Sequence[str]) -> Iterator[Callable[[Points], None]]:
    """Yield `write(points)` for one frame after another. A lost point has empty x and y."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if not "".join(ids).isascii():
            file.write("\ufeff")  # or Excel reads a legacy code page
        file.write(to_csv([("frame", "id", "x", "y")]))
        frames = count()

        def write(points: Points) -> None:
            t = next(frames)
            cells = [[None if math.isnan(v) else round(v, 4) for v in xy] for xy in points.tolist()]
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
