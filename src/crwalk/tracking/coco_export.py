"""Write tracked masks as one COCO JSON file, which annotation tools can import."""

import json
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

import numpy as np

from crwalk.annotations import rle
from crwalk.runtime.storage import atomic

START = '{"info": {"description": "Masks tracked by crwalk"}, "licenses": [],\n'


def write_coco(
    path: Path, masks: Iterable[tuple[str, np.ndarray]], names: Mapping[int, str]
) -> None:
    """`masks` are each frame's file name and ids [H,W]. Every object is a category and a track."""
    images, numbers = [], count(1)
    categories = [{"id": id_, "name": name, "supercategory": ""} for id_, name in names.items()]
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
                    "category_id": id_,
                    "segmentation": {"size": [height, width], "counts": rle.encode(mask)},
                    "area": len(x),
                    "bbox": [int(v) for v in (x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1)],
                    "iscrowd": 0,
                    "attributes": {"track_id": id_},
                }
                file.write("," * (number > 1) + "\n" + json.dumps(annotation))
        file.write(f'],\n"images": {json.dumps(images)}}}\n')


def is_ours(path: Path) -> bool:
    """A file of the same name from another program is not an earlier result."""
    if not path.is_file():
        return False
    with path.open(encoding="ascii", errors="replace") as file:
        return file.read(len(START)) == START
