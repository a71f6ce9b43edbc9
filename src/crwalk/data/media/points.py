"""Read and write point tracks, as CSV files with the columns `frame,id,x,y`."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crwalk.data.media.tables import Spreadsheet, number
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic
from crwalk.runtime.text import read_text, to_csv

Points = NDArray[np.float64]


def read_tracks(path: Path, ids: Sequence[str], columns: Sequence[str] = ("x", "y")) -> Points:
    """[T,P,columns], with NaN for an empty cell."""
    found, needed = {}, ("frame", "id", *columns)
    if not (table := Spreadsheet(path, read_text(path)).with_columns(*needed)):
        raise InputError(f"{path} has no header line with the columns {', '.join(needed)}.")
    for where, row in table.rows(*needed):
        key = number(row["frame"], where), row["id"]
        if key in found or row["id"] not in ids:
            raise InputError(f"{where}: the id {row['id']!r} is unknown or repeated in its frame.")
        found[key] = [number(row[axis], where) if row[axis] else math.nan for axis in columns]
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
        more = ("visible", "confidence") if occlusion else ()
        file.write(to_csv([("frame", "id", "x", "y", *more)]))
        frames = count()

        def write(points: Points) -> None:
            t = next(frames)
            cells = [[None if math.isnan(v) else round(v, 4) for v in xy] for xy in points.tolist()]
            for row in cells if occlusion else ():
                row[2] = int(row[2] or 0)
            file.write(to_csv((t, id_, *xy) for id_, xy in zip(ids, cells, strict=True)))

        yield write
