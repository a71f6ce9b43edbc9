"""An annotation file, parsed as JSON, XML or CSV within fixed limits."""

import json
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from crwalk.data.media.tables import Spreadsheet
from crwalk.runtime.errors import InputError
from crwalk.runtime.text import read_text

MAX_BYTES, MAX_DEPTH = 64 * 10**6, 32
TOO_DEEP = f"is nested more deeply than the limit of {MAX_DEPTH} levels."
# Parsing costs far more for each item than for each byte, so these are counted first.
MAX_ITEMS = {
    "json": (("{[", 1_000_000, "objects and lists"), (",", 6_000_000, "values")),
    "xml": (("<", 700_000, "tags"), ("=", 3_000_000, "attributes")),
    "csv": (("\n", 300_000, "lines"), (",;\t|", 3_000_000, "cells")),
}


class Document:
    """The first character decides which of `json`, `xml` and `csv` has the content."""

    def __init__(self, path: Path, size: tuple[int, int]) -> None:
        if path.is_file() and path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
        self.path, self.size = path, size  # the video's width and height
        text = read_text(path).rstrip()
        self.json: dict[str, Any] = {}
        self.xml, self.csv = Element(""), Spreadsheet(path, "")
        if text.lstrip().startswith(("{", "[{", "[[", "[\n")):
            self.json = _parse_json(_within_limits(text, "json", path), path)
        elif text.lstrip().startswith("<"):
            self.xml = _parse_xml(_within_limits(text.lstrip(), "xml", path), path)
        else:
            self.csv = Spreadsheet(path, _within_limits(text, "csv", path))


def _within_limits(text: str, kind: str, path: Path) -> str:
    for marks, limit, what in MAX_ITEMS[kind]:
        if sum(map(text.count, marks)) > limit:
            raise InputError(
                f"{path} has more than the limit of {limit:,} {what}. Keep only the frames in "
                "which something starts or needs a correction."
            )
    return text


def _parse_json(text: str, path: Path) -> dict[str, Any]:
    try:
        level = [content := json.loads(text)]
    except RecursionError:
        raise InputError(f"{path} {TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    for _ in range(MAX_DEPTH):
        children = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for each in children for child in each if isinstance(child, dict | list)]
    if level:
        raise InputError(f"{path} {TOO_DEEP}")
    return content if isinstance(content, dict) else {}


def _parse_xml(text: str, path: Path) -> Element:
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"{path} {TOO_DEEP}")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{path} has a DOCTYPE, which is refused because it can declare entities.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML: {error}.") from None
    return builder.close()
