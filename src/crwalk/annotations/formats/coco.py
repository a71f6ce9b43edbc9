"""A COCO JSON file. Each annotation is one object, unless a track id joins several."""

from functools import partial
from typing import Any

import numpy as np

from crwalk.annotations import rle, shapes
from crwalk.annotations.document import Document
from crwalk.annotations.labels import Keypoint, Labels, Region


def read(document: Document) -> Labels | None:
    if not (content := document.json).keys() >= {"images", "annotations"}:
        return None
    labels, images = Labels(), {image["id"]: image for image in content["images"]}
    categories = {category["id"]: category for category in content.get("categories", ())}
    for i, annotation in enumerate(content["annotations"], 1):
        if annotation["image_id"] not in images:
            raise ValueError(f"annotation {i} is for an image that the file does not list")
        image = images[annotation["image_id"]]
        category = categories.get(annotation.get("category_id"), {})
        frame, name = str(image["file_name"]), str(category.get("name", "object"))
        if image.get("width"):
            labels.sizes.add((int(image["width"]), int(image["height"])))
        track = annotation.get("track_id", (annotation.get("attributes") or {}).get("track_id"))
        instance = i if track is None else f"track {track}"
        if outline := annotation.get("segmentation"):
            parts = outline if isinstance(outline, list) else ()
            draws = [shapes.polygon(shapes.vertices(part)) for part in parts]
            for draw in draws or [partial(_decode, outline)]:
                labels.regions.append(Region(instance, name, frame, draw))
        elif not annotation.get("keypoints"):
            labels.left_out.add("box")
        keypoints = np.array(annotation.get("keypoints") or (), np.float64).reshape(-1, 3)
        owner, where = f"{name}{i if track is None else track}", f"{document.path}, annotation {i}"
        joints = category.get("keypoints") or range(len(keypoints))
        for joint, (x, y, visibility) in zip(joints, keypoints.tolist(), strict=False):
            if visibility > 0:
                labels.points.append(Keypoint(where, f"{owner}.{joint}", frame, x, y))
    return labels


def _decode(encoded: dict[str, Any], height: int, width: int) -> np.ndarray:
    h, w = map(int, encoded["size"])
    if h * w > 2 * height * width:
        raise ValueError(f"a mask is {w}x{h}, but the video is {width}x{height}")
    return shapes.pasted(rle.decode(encoded["counts"], h, w), 0, 0, height, width)
