"""CVAT's XML, for images or for video. A track is one object, and only its keyframes count."""

import re
from collections import Counter
from collections.abc import Hashable
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from crwalk.annotations import shapes
from crwalk.annotations.document import Document
from crwalk.annotations.labels import Draw, FrameId, Keypoint, Labels, Region
from crwalk.media.images import MAX_PIXELS


def read(document: Document) -> Labels | None:
    if (root := document.xml).tag != "annotations":
        return None
    labels = Labels()

    def add(shape: Element, instance: Hashable, name: str, frame: FrameId) -> None:
        if shape.get("outside") == "1":
            return
        if shape.tag == "skeleton":
            for joint in shape.findall("points"):
                add(joint, instance, f"{name}.{joint.attrib['label']}", frame)
        elif shape.tag == "points":
            points, where = _vertices(shape).tolist(), f"{document.path}, frame {frame!r}"
            for i, (x, y) in enumerate(points, 1):
                labels.points.append(
                    Keypoint(where, f"{name}.{i}" if points[1:] else name, frame, x, y)
                )
        elif draw := _outline(shape):
            labels.regions.append(Region(instance, name, frame, draw))
        else:
            labels.left_out.add(shape.tag)

    found: list[tuple[Element, Hashable, str, FrameId]] = []
    for image in filter(len, root.findall("image")):
        labels.sizes.add((int(image.attrib["width"]), int(image.attrib["height"])))
        for shape in image:
            label, group = shape.attrib["label"], shape.get("group_id")
            instance = (label, group) if group else len(found)
            found.append(
                (shape, instance, f"{label}.{group}" if group else label, image.attrib["name"])
            )
    for size in root.iter("original_size"):
        labels.sizes.add((int(size.findtext("width", "")), int(size.findtext("height", ""))))
    uses = Counter(track.attrib["label"] for track in root.findall("track"))
    for track in root.findall("track"):
        label, id_ = track.attrib["label"], track.attrib["id"]
        name = label if uses[label] == 1 else f"{label}.{id_}"
        keyframes = (shape for shape in track if shape.get("keyframe") != "0")
        found += [(shape, id_, name, int(shape.attrib["frame"])) for shape in keyframes]
    for each in sorted(found, key=lambda each: int(each[0].get("z_order", 0))):
        add(*each)
    return labels


def _vertices(shape: Element) -> np.ndarray:
    return shapes.vertices(re.split("[,;]", shape.attrib["points"]))


def _outline(shape: Element) -> Draw | None:
    def values(*names: str) -> np.ndarray:
        return shapes.vertices([shape.attrib[name] for name in names])

    degrees = float(shape.get("rotation", 0))
    if shape.tag == "box":
        return shapes.rectangle(values("xtl", "ytl", "xbr", "ybr"), degrees)
    if shape.tag == "ellipse":
        centre, radii = values("cx", "cy", "rx", "ry")
        return shapes.ellipse(centre, radii, degrees)
    if shape.tag == "mask":
        box = values("left", "top", "width", "height").astype(int).ravel().tolist()
        return partial(_brush, shape.attrib["rle"], box)
    return shapes.polygon(_vertices(shape)) if shape.tag == "polygon" else None


def _brush(runs: str, box: list[int], height: int, width: int) -> np.ndarray:
    left, top, w, h = box
    if w * h > MAX_PIXELS:
        raise ValueError("a mask is too large")
    patch = shapes.from_runs(list(map(int, runs.split(","))), w * h).reshape(h, w)
    return shapes.pasted(patch, left, top, height, width)
