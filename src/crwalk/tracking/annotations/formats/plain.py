"""A table with the columns x and y, as a person types it or as trackpy writes it."""

import re
from pathlib import Path

import numpy as np

from crwalk.data.media.tables import NUMBER, Row, Table, is_blank, number
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.frames import is_frame_number
from crwalk.tracking.annotations.labels import Keypoint, Labels, check_one_video

SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)
VIDEO = re.compile(r"video(id|idx|index|name|path)?")
ID_COLUMNS = ("id", "particle", "trackid", "track", "trajectory", "pointid", "objectid")
# The likeliest first, each with its first frame's number. ImageJ counts slices from 1.
FRAME_COLUMNS = (
    (r"(start|query|first)?frames?(i|id|idx|ind|index|n|no|nr|num|number)?", 0),
    (r"t|f|fr|tidx|tindex|timepoint|timestep", 0),
    (r"slice", 1),
    (r"time", 0),
)
BOX_COLUMNS = (
    {"w", "h"}, {"width", "height"}, {"x1", "y1", "x2", "y2"}, {"x0", "y0", "x1", "y1"},
    {"xmin", "ymin", "xmax", "ymax"}, {"minx", "miny", "maxx", "maxy"},
    {"xtl", "ytl", "xbr", "ybr"}, {"left", "top", "right", "bottom"},
)  # fmt: skip


def read(document: Document) -> Labels | None:
    path, table = document.path, document.csv.with_columns("x", "y")
    if _holds_boxes(table, document.size) if table else document.csv.find(_has_box):
        raise InputError(
            f"{path} holds boxes, and it is not clear which point of each to follow. Give a table "
            "with only x and y, such as the centres, or draw the boxes as a mask."
        )
    if not table:
        return None
    rows, labels = table.rows("id", "x", "y"), Labels()
    by_letters = {_letters(name): name for name in table.columns}
    id_column = next((by_letters[name] for name in ID_COLUMNS if name in by_letters), "")
    while len(rows) > 1 and _is_summary(rows):
        log.warning("%s: left out this row, which sums up the others.", rows.pop()[0])
    column, start = _frame_column(path, list(dict.fromkeys(table.columns)))
    videos = [name for letters, name in by_letters.items() if VIDEO.fullmatch(letters)]
    check_one_video((tuple(row[name] for name in videos) for _, row in rows), path)
    labels.is_strict = id_column in ("", "id")
    for i, (where, row) in enumerate(rows):
        x, y = (number(row[axis], where) for axis in "xy")
        frame = number(row[column], where) - start if column else None
        if frame is not None and not is_frame_number(frame):
            raise InputError(
                f"{where}: {column} should count frames from {start}, got {row[column]}."
            )
        name = row.get(id_column, str(i)) if id_column else str(i)
        name = name if labels.is_strict else name.removesuffix(".0") or f"row{i}"
        likelihood = 1 if is_blank(cell := row.get("likelihood", "")) else number(cell, where)
        labels.points.append(Keypoint(where, name, frame, x, y, likelihood))
    return labels


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def _holds_boxes(table: Table, size: tuple[int, int]) -> bool:
    # ImageJ gives a box's corner as BX and BY, so its X and Y are the centre.
    if not _has_box(table.columns) or "bx" in table.columns:
        return False
    stated = {(row.get("width"), row.get("height")) for _, row in table.rows()}
    return stated != {tuple(map(str, size))}  # or these columns only repeat the image's size


def _has_box(columns: list[str]) -> bool:
    names = {re.sub(r"^(bbox|box|bb)|(px|pixels?)$", "", _letters(name)) for name in columns}
    return any(box <= names for box in BOX_COLUMNS)


def _frame_column(path: Path, columns: list[str]) -> tuple[str, int]:
    """Its name, if there is one, and its number for the first frame."""
    for pattern, start in FRAME_COLUMNS:
        found = [name for name in columns if re.fullmatch(pattern, _letters(name))]
        if found:
            if found[1:]:
                raise InputError(f"{path}: {found[0]} or {found[1]} could be the frame. Keep one.")
            if found != ["frame"]:
                log.warning("%s: took %s as the frame's number, from %d.", path, found[0], start)
            return found[0], start
    for name in filter(re.compile(r"time|sec|^ms$|^t\W").search, columns):
        raise InputError(f"{path}: {name} looks like a time. Give frames, in a column `frame`.")
    return "", 0


def _is_summary(rows: list[Row]) -> bool:
    """Whether the last row is a spreadsheet's total: by its label, or else by its sums."""
    *others, (where, last) = rows
    if any(SUMMARY.fullmatch(cell) for cell in last.values()):
        return True
    if last.get("id") != "" or not all(NUMBER.fullmatch(r[a]) for _, r in rows for a in "xy"):
        return False
    sums = [sum(number(row[axis], at) for at, row in others) for axis in "xy"]
    return bool(np.allclose(sums, [number(last[axis], where) for axis in "xy"]))
