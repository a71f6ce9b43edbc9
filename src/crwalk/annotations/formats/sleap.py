"""SLEAP's CSV exports, with a row for each animal or a row for each point."""

import re

from crwalk.annotations.document import Document
from crwalk.annotations.labels import Keypoint, Labels
from crwalk.media.tables import number
from crwalk.runtime.errors import InputError

FRAME = re.compile(r"frame[ _]idx")


def read(document: Document) -> Labels | None:
    if not (table := document.csv.find(_is_header)):
        return None
    labels, rows = Labels(), table.rows("x", "y")
    frame_column = next(filter(FRAME.fullmatch, table.columns))
    wide = [name[:-2] for name in table.header if name.casefold().endswith(".x")]
    if len({row.get("video_path") for _, row in rows}) > 1:
        raise InputError(f"{document.path} has labels of several videos. Keep one's rows.")
    for where, row in rows:
        frame = number(row[frame_column], where)
        nodes = {node: f"{node.casefold()}." for node in wide} or {row["node"]: ""}
        for node, prefix in nodes.items():
            cells = [row[prefix + axis] for axis in "xy"]
            if not {cell.casefold() for cell in cells} <= {"", "nan"}:
                name = f"{row['track']}.{node}" if row.get("track") else node
                x, y = (number(cell, where) for cell in cells)
                labels.points.append(Keypoint(where, name, frame, x, y))
    return labels


def _is_header(cells: list[str]) -> bool:
    is_long = {"node", "x", "y"} <= set(cells)
    return any(map(FRAME.fullmatch, cells)) and (
        is_long or any(cell.endswith(".x") for cell in cells)
    )
