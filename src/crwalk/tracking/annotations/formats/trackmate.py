"""TrackMate's table of spots, and its two kinds of XML file."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from crwalk.data.media.tables import NUMBER, Table, number
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.document import Document
from crwalk.tracking.annotations.labels import Keypoint, Labels

FIELDS = ("frame", "position_x", "position_y", "position_z")

Spot = tuple[str, str, list[str]]  # where it stands, its name, and its FIELDS


def read(document: Document) -> Labels | None:
    pixel = None
    if table := document.csv.with_columns(*FIELDS[:3]):
        spots = list(_from_table(table))
    elif document.xml.tag in ("TrackMate", "Tracks"):
        spots = list(_from_xml(document.xml, document.path))
        pixel = _pixel_size(document.xml, document.path)
    else:
        return None
    width, height = pixel or (1, 1)
    points, depths = [], set()
    for where, name, cells in spots:
        frame, x, y, z = (number(cell, where) for cell in cells)
        points.append(Keypoint(where, name, frame, x / width, y / height))
        depths.add(z)
    if len(depths) > 1:
        raise InputError(f"{document.path} has spots at several depths, but a video is flat.")
    uses = Counter((point.name, point.frame) for point in points)
    if dividing := sorted({name for (name, _), count in uses.items() if count > 1}):
        log.warning(
            "%s: these tracks divide or merge, so each spot of their branches is a point of its "
            "own: %s. TrackMate's own XML file says which spot follows which.",
            document.path,
            ", ".join(dividing),
        )
    return Labels(sorted(points, key=lambda point: (point.frame, len(point.name), point.name)))


def _from_table(table: Table) -> Iterator[Spot]:
    rows = table.rows(*FIELDS)
    # From version 7, three more header lines follow the first. The last of them has the units.
    more = [row["position_x"] for _, row in rows[:3] if not NUMBER.match(row["position_x"])]
    _check_unit(next((text.strip("() ") for text in more if text[:1] == "("), ""), table.path)
    for i, (where, row) in enumerate(rows[len(more) :]):
        track = row.get("track_id", "")
        name = track if track not in ("", "None") else f"ID{row.get('id', i)}"
        yield where, name, [row.get(field, "0") for field in FIELDS]


def _from_xml(root: Element, path: Path) -> Iterator[Spot]:
    for i, particle in enumerate(root.findall("particle")):
        yield from ((str(path), str(i), [spot.attrib[a] for a in "txyz"]) for spot in particle)
    spots = {spot.attrib["ID"]: spot for spot in root.iter("Spot")}
    frames = {id_: float(spot.attrib["FRAME"]) for id_, spot in spots.items()}
    names: dict[str, str] = {}
    for track in root.iter("Track"):
        names |= _branches(track, frames)
    for id_, spot in spots.items():
        if spot.get("VISIBILITY") != "0":
            name = names.get(id_, f"ID{id_}")
            yield str(path), name, [spot.attrib[field.upper()] for field in FIELDS]


def _branches(track: Element, frames: dict[str, float]) -> dict[str, str]:
    """From each spot to the name of its branch. Every division and every merge starts new ones."""

    def frame(spot: str) -> float:
        return frames.get(spot, math.inf)

    ends = ((edge.attrib["SPOT_SOURCE_ID"], edge.attrib["SPOT_TARGET_ID"]) for edge in track)
    edges = [sorted(edge, key=frame) for edge in ends]
    leaving, arriving = (Counter(edge[end] for edge in edges) for end in (0, 1))
    previous = {late: early for early, late in edges if leaving[early] == arriving[late] == 1}
    branch_of: dict[str, int] = {}
    branches = 0
    for spot in sorted(dict.fromkeys(spot for edge in edges for spot in edge), key=frame):
        if previous.get(spot) not in branch_of:
            branches += 1
        branch_of[spot] = branch_of.get(previous.get(spot, ""), branches)
    name = track.attrib["TRACK_ID"]
    return {spot: f"{name}.{n}" if branches > 1 else name for spot, n in branch_of.items()}


def _pixel_size(root: Element, path: Path) -> tuple[float, float] | None:
    """In the unit of the positions, if that is not the pixel."""
    model, image = root.find("Model"), root.find("Settings/ImageData")
    unit = root.get("spaceUnits", "") if model is None else model.get("spatialunits", "")
    if image is None or not image.get("pixelwidth"):
        _check_unit(unit.strip(), path)
        return None
    width, height = float(image.attrib["pixelwidth"]), float(image.attrib["pixelheight"])
    if (width, height) != (1, 1):
        log.warning("%s: converted to pixels of %g x %g %s.", path, width, height, unit)
    return width, height


def _check_unit(unit: str, path: Path) -> None:
    if not unit:
        log.warning("%s names no unit; took its positions as pixels.", path)
    elif unit.casefold() not in ("pixel", "pixels", "px"):
        raise InputError(
            f"{path} gives positions in {unit!r}, and crwalk needs pixels. Remove the image's "
            "scale in Fiji and export again, or divide by the size of a pixel."
        )
