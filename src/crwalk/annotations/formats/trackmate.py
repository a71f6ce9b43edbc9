"""TrackMate's table of spots, and its two kinds of XML file. Positions must be in pixels."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from crwalk.annotations.document import Document
from crwalk.annotations.labels import Keypoint, Labels
from crwalk.media.tables import NUMBER, Table, number
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

FIELDS = ("frame", "position_x", "position_y", "position_z")

Spot = tuple[str, str, list[str]]  # where it stands, its name, and its FIELDS


def read(document: Document) -> Labels | None:
    if table := document.csv.with_columns(*FIELDS[:3]):
        spots = list(_from_table(table))
    elif document.xml.tag in ("TrackMate", "Tracks"):
        spots = list(_from_xml(document.xml, document.path))
    else:
        return None
    points, depths = [], set()
    for where, name, cells in spots:
        frame, x, y, z = (number(cell, where) for cell in cells)
        points.append(Keypoint(where, name, frame, x, y))
        depths.add(z)
    if len(depths) > 1:
        raise InputError(f"{document.path} has spots at several depths, but a video is flat.")
    return Labels(sorted(points, key=lambda point: (point.frame, len(point.name), point.name)))


def _from_table(table: Table) -> Iterator[Spot]:
    rows = table.rows(*FIELDS)
    # From version 7, three more header lines follow the first. The last of them has the units.
    more = [row["position_x"] for _, row in rows[:3] if not NUMBER.match(row["position_x"])]
    _check_unit(next((text.strip("()") for text in more if text[:1] == "("), ""), table.path)
    for i, (where, row) in enumerate(rows[len(more) :]):
        track = row.get("track_id", "")
        name = track if track not in ("", "None") else f"ID{row.get('id', i)}"
        yield where, name, [row.get(field, "0") for field in FIELDS]


def _from_xml(root: Element, path: Path) -> Iterator[Spot]:
    model = root.find("Model")
    _check_unit(
        root.get("spaceUnits", "") if model is None else model.get("spatialunits", ""), path
    )
    for i, particle in enumerate(root.findall("particle")):
        yield from ((str(path), str(i), [spot.attrib[a] for a in "txyz"]) for spot in particle)
    tracks = {
        edge.attrib[end]: track.attrib["TRACK_ID"]
        for track in root.iter("Track")
        for edge in track
        for end in ("SPOT_SOURCE_ID", "SPOT_TARGET_ID")
    }
    for spot in (spot for spot in root.iter("Spot") if spot.get("VISIBILITY") != "0"):
        name = tracks.get(spot.attrib["ID"], f"ID{spot.attrib['ID']}")
        yield str(path), name, [spot.attrib[field.upper()] for field in FIELDS]


def _check_unit(unit: str, path: Path) -> None:
    if not unit:
        log.warning("%s names no unit; took its positions as pixels.", path)
    elif unit.casefold() not in ("pixel", "pixels", "px"):
        raise InputError(
            f"{path} gives positions in {unit!r}, and crwalk needs pixels. Remove the image's "
            "scale in Fiji and export again, or divide by the size of a pixel."
        )
