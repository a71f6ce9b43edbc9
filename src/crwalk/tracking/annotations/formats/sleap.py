"""SLEAP's CSV exports, with a row for each frame, each animal or each point."""

import re

from crwalk.data.media.tables import is_blank, number
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Keypoint, Labels, check_one_video

FRAME = re.compile(r"frame[ _]idx")
VIDEO = ("video", "video_path", "video_idx", "video_id")


def read(document: Document) -> Labels | None:
    if not (table := document.csv.find(_is_header)):
        return None
    labels, rows = Labels(), table.rows("x", "y")
    frame_column = next(filter(FRAME.fullmatch, table.columns))
    wide = [name[:-2] for name in table.header if name.casefold().endswith(".x")]
    check_one_video((tuple(map(row.get, VIDEO)) for _, row in rows), document.path)
    for where, row in rows:
        frame = number(row[frame_column], where)
        nodes = {node: f"{node.casefold()}." for node in wide} or {row["node"]: ""}
        for node, prefix in nodes.items():
            if not is_blank(*(cells := [row[prefix + axis] for axis in "xy"])):
                x, y = (number(cell, where) for cell in cells)
                labels.points.append(Keypoint(where, _name(node, row), frame, x, y))
    return labels


def _name(node: str, row: dict[str, str]) -> str:
    """In a row for each frame, the column inst0.track says whose the columns inst0.* are."""
    track, (instance, _, part) = row.get("track", ""), node.partition(".")
    if not is_blank(own := row.get(f"{instance.casefold()}.track", "")):
        track, node = own, part
    return node if is_blank(track) else f"{track}.{node}"


def _is_header(cells: list[str]) -> bool:
    is_long = {"node", "x", "y"} <= set(cells)
    return any(map(FRAME.fullmatch, cells)) and (
        is_long or any(cell.endswith(".x") for cell in cells)
    )
