"""CVAT's XML, for images or video. A track or a group is one object. Only keyframes count."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from crwalk.data.media.images import MAX_PIXELS
from crwalk.tracking.annotations import shapes
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import (
    Draw,
    FrameId,
    Keypoint,
    Labels,
    Region,
    check_one_video,
)


class Owner(NamedTuple):
    """The object that a shape belongs to."""

    instance: Hashable
    name: str
    label: str
    is_loose: bool


Found = tuple[Element, Owner, FrameId]


def read(document: Document) -> Labels | None:
    if (root := document.xml).tag != "annotations":
        return None
    _check_tasks(root, document.path)
    labels = Labels(clip=_clip(root))
    for image in filter(len, root.findall("image")):
        labels.sizes.add((int(image.attrib["width"]), int(image.attrib["height"])))
    for size in root.iter("original_size"):
        labels.sizes.add((int(size.findtext("width", "")), int(size.findtext("height", ""))))

    def add(shape: Element, owner: Owner, frame: FrameId) -> None:
        if shape.get("outside") == "1":
            return
        if shape.tag == "skeleton":  # whose joints have keyframes of their own
            for joint in shape.findall("points"):
                if joint.get("keyframe", shape.get("keyframe")) != "0":
                    add(joint, owner._replace(name=f"{owner.name}.{joint.attrib['label']}"), frame)
        elif shape.tag == "points":
            points, where = _vertices(shape).tolist(), f"{document.path}, frame {frame!r}"
            for i, (x, y) in enumerate(points, 1):
                name = f"{owner.name}.{i}" if points[1:] else owner.name
                labels.points.append(Keypoint(where, name, frame, x, y))
        elif draw := _outline(shape):
            instance, name, label, is_loose = owner
            labels.regions.append(Region(instance, name, frame, draw, label, is_loose))
        else:
            labels.left_out.add(shape.tag)

    found = [*_in_images(root), *_in_tracks(root)]
    for each in sorted(found, key=lambda each: int(each[0].get("z_order", 0))):
        add(*each)
    return labels


def _check_tasks(root: Element, path: Path) -> None:
    """In a project's export, the frame numbers of tracks run on from one task to the next."""
    tasks = [each.get("task_id") for each in root if each.tag in ("image", "track") and len(each)]
    if root.find("track") is not None and (first := root.findtext("meta/project/tasks/task/id")):
        tasks = [first, *filter(None, tasks)]
    check_one_video(tasks, path)


def _clip(root: Element) -> range | None:
    for about in (*root.findall("meta/job"), *root.iterfind("meta//task")):
        start, stop = (about.findtext(f"{end}_frame") for end in ("start", "stop"))
        step = re.search(r"step\s*=\s*([1-9]\d*)", about.findtext("frame_filter") or "")
        if start and stop:
            return range(int(start), min(int(stop) + 1, 2**31), int(step[1]) if step else 1)
    return None


def _group(element: Element) -> str | None:
    return None if (group := element.get("group_id")) == "0" else group


def _in_images(root: Element) -> Iterator[Found]:
    for image in root.findall("image"):
        for shape in image:
            label, group = shape.attrib["label"], _group(shape)
            owner = Owner(shape, label, label, is_loose=True)
            if group:
                owner = Owner((label, group), f"{label}.{group}", label, is_loose=False)
            yield shape, owner, image.attrib["name"]


def _in_tracks(root: Element) -> Iterator[Found]:
    objects = _objects(root.findall("track"))
    uses = Counter(tracks[0].attrib["label"] for tracks in objects)
    for first, *others in objects:
        label, id_ = first.attrib["label"], first.attrib["id"]
        shown = [shape for track in (first, *others) for shape in _shown(track)]
        # CVAT exports each plain shape as a track of one frame.
        is_loose = len(shown) == 1 and not _group(first)
        owner = Owner(id_, label if uses[label] == 1 else f"{label}.{id_}", label, is_loose)
        # A keyframe of one part needs the other parts too, or it would replace the whole object.
        keyframes = {shape.attrib["frame"] for shape in shown if shape.get("keyframe") != "0"}
        for shape in shown:
            if shape.tag == "skeleton" or shape.attrib["frame"] in keyframes:
                yield shape, owner, int(shape.attrib["frame"])


def _objects(tracks: list[Element]) -> list[list[Element]]:
    """The tracks of each group and label are one object. Points that coexist stay apart."""
    grouped = defaultdict[Hashable, list[Element]](list)
    for track in tracks:
        grouped[(track.attrib["label"], _group(track)) if _group(track) else track].append(track)
    objects = []
    for members in grouped.values():
        shown = (shape for track in members for shape in _shown(track))
        frames = [shape.get("frame") for shape in shown if shape.tag in ("points", "skeleton")]
        objects += [members] if len(set(frames)) == len(frames) else [[each] for each in members]
    return objects


def _shown(track: Element) -> list[Element]:
    return [shape for shape in track if shape.get("outside") != "1"]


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
