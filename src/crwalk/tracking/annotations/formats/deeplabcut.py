"""DeepLabCut's labels and predictions: a row for each frame, under three or four header lines."""

import re

from crwalk.data.media.tables import is_blank, number
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Keypoint, Labels, check_one_video


def read(document: Document) -> Labels | None:
    if not (table := document.csv.find(lambda cells: cells[0] == "coords" and "x" in cells)):
        return None
    above = {line[0].casefold(): line for line in table.above if line}
    columns = [i for i, name in enumerate(table.columns) if name == "x"]
    names = {i: above["bodyparts"][i] for i in columns}
    if animals := above.get("individuals"):  # "single" holds the parts that belong to no animal
        names = {i: n if animals[i] == "single" else f"{animals[i]}.{n}" for i, n in names.items()}
    predicted = {i for i in columns if table.columns[i + 2 : i + 3] == ["likelihood"]}
    labels, folders = Labels(), set()
    for where, cells in table.cells():
        # An image's path is in one cell or spread over three. Predictions have a frame's number.
        *folder, image = re.split(r"[/\\]", "/".join(filter(None, cells[: columns[0]])))
        frame = int(image) if image.isdecimal() else image
        folders.add("/".join(folder))
        for i, name in names.items():
            if not is_blank(*cells[i : i + 2]):
                x, y = (number(cell, where) for cell in cells[i : i + 2])
                is_rated = i in predicted and not is_blank(cells[i + 2])
                likelihood = number(cells[i + 2], where) if is_rated else 1
                labels.points.append(Keypoint(where, name, frame, x, y, likelihood))
    check_one_video(folders, document.path)
    return labels
