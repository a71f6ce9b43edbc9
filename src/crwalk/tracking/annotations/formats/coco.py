"""COCO's JSON, also for video. Each annotation is one object, unless an id joins several."""

from functools import partial
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from crwalk.runtime.console import log
from crwalk.tracking.annotations import rle, shapes
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Draw, Keypoint, Labels, Region, check_one_video

Record = dict[str, Any]


def read(document: Document) -> Labels | None:
    content, path = document.json, document.path
    if "images" not in content and content.keys() >= {"videos", "annotations"}:
        content = _from_youtube_vis(content)
    if not content.keys() >= {"images", "annotations"}:
        return None
    labels, images = Labels(), {image["id"]: image for image in content["images"]}
    categories = {category["id"]: category for category in content.get("categories", ())}
    has_masks, annotated = any(each.get("segmentation") for each in content["annotations"]), []
    for i, annotation in enumerate(content["annotations"], 1):
        if annotation["image_id"] not in images:
            raise ValueError(f"annotation {i} is for an image that the file does not list")
        annotated.append(image := images[annotation["image_id"]])
        category = categories.get(annotation.get("category_id"), {})
        frame, name = str(image["file_name"]), str(category.get("name", "object"))
        if image.get("width"):
            labels.sizes.add((int(image["width"]), int(image["height"])))
        track = _track(annotation)
        scope = name if "instance_id" in annotation else ""  # which may count within a category
        instance = i if track is None else (scope, str(track))
        if outline := annotation.get("segmentation"):
            draws = _outlines(outline)
        elif has_masks or annotation.get("keypoints"):
            draws = []
            if not annotation.get("keypoints"):
                labels.left_out.add("box")
        else:
            draws = _box(annotation)
        labels.regions += [Region(instance, name, frame, d, is_loose=track is None) for d in draws]
        owner, where = f"{name}{i if track is None else track}", f"{path}, annotation {i}"
        for joint, x, y, likelihood in _keypoints(annotation, category):
            labels.points.append(Keypoint(where, f"{owner}.{joint}", frame, x, y, likelihood))
    check_one_video((image.get("video_id") for image in annotated), path)
    if len({PureWindowsPath(str(image["file_name"])).parent for image in annotated}) > 1:
        log.warning("%s has images in several folders; took them for frames of one video.", path)
    labels.numbers = _frame_ids(list(images.values()))
    return labels


def _track(annotation: Record) -> object:
    attributes = annotation.get("attributes") or {}
    ids = (annotation.get("track_id"), attributes.get("track_id"), annotation.get("instance_id"))
    return next((id_ for id_ in ids if id_ not in (None, -1)), None)


def _outlines(outline: Any) -> list[Draw]:
    if isinstance(outline, list):
        return [shapes.polygon(shapes.vertices(part)) for part in outline]
    return [partial(_decode, outline)]


def _box(annotation: Record) -> list[Draw]:
    """CVAT also exports the boxes that it has interpolated, of which none counts."""
    attributes = annotation.get("attributes") or {}
    if not annotation.get("bbox") or attributes.get("keyframe") is False:
        return []
    corner, size = shapes.vertices(annotation["bbox"])
    degrees = float(attributes.get("rotation", 0))
    return [shapes.rectangle(np.array([corner, corner + size]), degrees)]


def _keypoints(annotation: Record, category: Record) -> list[tuple[object, float, float, float]]:
    """The third value is 0, 1 or 2 in an annotation, and a likelihood in a prediction."""
    values = np.array(annotation.get("keypoints") or (), np.float64).reshape(-1, 3).tolist()
    joints = zip(category.get("keypoints") or range(len(values)), values, strict=False)
    return [(joint, x, y, third) for joint, (x, y, third) in joints if third > 0]


def _frame_ids(images: list[Record]) -> dict[str, int]:
    """Some converters count them from 1, so they are trusted only if one is 0."""
    ids = {str(image["file_name"]): image.get("frame_id") for image in images}
    found = {name: id_ for name, id_ in ids.items() if isinstance(id_, int)}
    return found if min(found.values(), default=1) == 0 else {}


def _from_youtube_vis(content: Record) -> Record:
    """There an annotation is an object, with a list of its segmentations in all frames."""
    images = [
        {"id": (video["id"], t), "file_name": name, "video_id": video["id"], "frame_id": t}
        | {key: video.get(key) for key in ("width", "height")}
        for video in content["videos"]
        for t, name in enumerate(video["file_names"])
    ]
    annotations = [
        {"image_id": (each["video_id"], t), "track_id": i, "segmentation": outline}
        | {"category_id": each.get("category_id")}
        for i, each in enumerate(content["annotations"] or (), 1)
        for t, outline in enumerate(each["segmentations"])
        if outline
    ]
    return content | {"images": images, "annotations": annotations}


def _decode(encoded: Record, height: int, width: int) -> np.ndarray:
    h, w = map(int, encoded["size"])
    if h * w > 2 * height * width:
        raise ValueError(f"a mask is {w}x{h}, but the video is {width}x{height}")
    return shapes.pasted(rle.decode(encoded["counts"], h, w), 0, 0, height, width)
