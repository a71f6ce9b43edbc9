"""The CSV file of a napari Points or Shapes layer. Its last two axes are y and x."""

import re
from collections import defaultdict

import numpy as np

from crwalk.data.media.tables import number
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations import shapes
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Keypoint, Labels, Region

AXIS = re.compile(r"axis--?\d+")


def read(document: Document) -> Labels | None:
    if not (
        table := document.csv.find(lambda cells: sum(map(bool, map(AXIS.fullmatch, cells))) > 1)
    ):
        return None
    rows, axes = table.rows(), sorted(filter(AXIS.fullmatch, table.columns), key=_axis_number)
    values = np.array([[number(row[a], where) for a in axes] for where, row in rows])
    values, frames = values.reshape(len(rows), len(axes)), [None] * len(rows)
    if axes[:-2]:
        values[:, :-2] = values[:, :-2].round(6)  # a scaled layer leaves rounding errors
        used = [i for i in range(len(axes) - 2) if values[:, i].any()] or [0]
        if used[1:]:
            raise InputError(
                f"{document.path}: {axes[used[0]]} or {axes[used[1]]} could be the frame."
            )
        log.warning("%s: took %s as the frame's number.", document.path, axes[used[0]])
        frames = values[:, used[0]].tolist()
    labels, outlines = Labels(), defaultdict(list)
    for i, ((where, row), frame) in enumerate(zip(rows, frames, strict=True)):
        name, (y, x) = re.sub(r"[.,]0$", "", row.get("index", str(i))), values[i, -2:].tolist()
        if "shape-type" in row:
            outlines[name, row["shape-type"], frame].append((x + 0.5, y + 0.5))
        else:
            labels.points.append(Keypoint(where, name, frame, x, y))
    for (name, kind, frame), outline in outlines.items():
        corners = shapes.vertices(outline)
        if kind == "ellipse":  # which is stored as the four corners of its box
            draw = shapes.oval(corners.mean(axis=0), np.diff(corners[:3], axis=0) / 2)
            labels.regions.append(Region(name, name, frame, draw))
        elif kind in ("polygon", "rectangle"):
            labels.regions.append(Region(name, name, frame, shapes.polygon(corners)))
        else:
            labels.left_out.add(kind)
    return labels


def _axis_number(column: str) -> int:
    return int(column.removeprefix("axis-"))
