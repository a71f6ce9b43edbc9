"""labelme's JSON file of one image. Shapes with one label and `group_id` are one object."""

import base64
import io
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from crwalk.data.media.images import MAX_PIXELS
from crwalk.tracking.annotations import shapes
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Draw, Keypoint, Labels, Region

BACKGROUND = ("_background_", "__ignore__")


def read(document: Document) -> Labels | None:
    if "shapes" not in (content := document.json):
        return None
    labels, frame = Labels(), str(content.get("imagePath") or document.path.name)
    if content.get("imageWidth"):
        labels.sizes.add((int(content["imageWidth"]), int(content["imageHeight"])))
    for i, shape in enumerate(content["shapes"], 1):
        label, group = str(shape["label"]), shape.get("group_id")
        name = label if group is None else f"{label}.{group}"
        kind = (shape.get("shape_type") or "polygon").strip().casefold()
        points = shapes.vertices(shape["points"])
        if kind in ("point", "points"):
            where = f"{document.path}, shape {i}"
            labels.points += [Keypoint(where, name, frame, x, y) for x, y in points.tolist()]
        elif draw := _outline(kind, points, shape):
            instance = None if label in BACKGROUND else (label, str(group))
            labels.regions.append(Region(instance, name, frame, draw, label))
        else:
            labels.left_out.add(kind)
    # labelme's own exports take each ungrouped shape for an object, but people also draw parts so.
    ungrouped = Counter(r.instance for r in labels.regions if r.instance and r.name == r.label)
    for i, region in enumerate(labels.regions):
        if ungrouped[region.instance] > 1:
            labels.regions[i] = region._replace(separately=(document.path, i))
    return labels


def _outline(kind: str, points: np.ndarray, shape: dict[str, Any]) -> Draw | None:
    if kind == "rectangle":  # labelme's own masks include the pixels of both corners
        return shapes.rectangle(np.array([points.min(axis=0), points.max(axis=0) + 1]))
    if kind == "circle":
        centre, on_edge = points
        return shapes.ellipse(centre + 0.5, np.full(2, np.linalg.norm(on_edge - centre)))
    if kind == "mask":
        return partial(_brush, shape["mask"], *points[0].astype(int).tolist())
    return shapes.polygon(points + 0.5) if kind in ("polygon", "oriented_rectangle") else None


def _brush(encoded: str, left: int, top: int, height: int, width: int) -> np.ndarray:
    try:
        image = Image.open(io.BytesIO(base64.b64decode(encoded)), formats=["PNG"])
    except Image.DecompressionBombError as error:
        raise ValueError(error) from None
    if image.width * image.height > MAX_PIXELS:
        raise ValueError("a mask is too large")
    return shapes.pasted(np.asarray(image.convert("L")) > 0, left, top, height, width)
