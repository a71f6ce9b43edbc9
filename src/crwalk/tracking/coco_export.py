"""Write tracked masks as one COCO JSON file, which annotation tools can import."""

import json
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

import numpy as np

from crwalk.runtime.storage import atomic
from crwalk.tracking.annotations import rle

START = '{"info": {"description": "Masks tracked by crwalk"}, "licenses": [],\n'


def write_coco(
    path: Path, masks: Iterable[tuple[str, np.ndarray]], labels: Mapping[int, str]
) -> None:
    """`masks` are each frame's file name and ids [H,W]. A label is a category, an id a track."""
    images, numbers, category_of = [], count(1), dict[str, int]()
    for id_, label in labels.items():
        category_of.setdefault(label, id_)
    categories = [{"id": i, "name": label, "supercategory": ""} for label, i in category_of.items()]
    with atomic(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.write(f'{START}"categories": {json.dumps(categories)},\n"annotations": [')
        for image, (name, ids) in enumerate(masks, 1):
            height, width = ids.shape
            images.append({"id": image, "file_name": name, "width": width, "height": height})
            for id_ in np.setdiff1d(ids, [0]).tolist():
                y, x = (mask := ids == id_).nonzero()
                annotation = {
                    "id": (number := next(numbers)),
                    "image_id": image,
                    "category_id": category_of[labels[id_]],
                    "segmentation": {"size": [height, width], "counts": rle.encode(mask)},
                    "area": len(x),
                    "bbox": [int(v) for v in (x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1)],
                    "iscrowd": 0,
                    "attributes": {"track_id": id_},
                }
                file.write((",\n" if number > 1 else "\n") + json.dumps(annotation))
        file.write(f'],\n"images": {json.dumps(images)}}}\n')


def is_ours(path: Path) -> bool:
    """A file of the same name from another program is not an earlier result."""
    if not path.is_file():
        return False
    with path.open(encoding="ascii", errors="replace") as file:
        return file.read(len(START)) == START
