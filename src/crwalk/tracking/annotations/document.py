"""An annotation file, parsed as JSON, XML or CSV within fixed limits."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DTDForbidden
from defusedxml.ElementTree import fromstring

from crwalk.data.media.tables import Spreadsheet
from crwalk.runtime.errors import InputError
from crwalk.runtime.text import parse_json, read_text

MAX_BYTES, MAX_DEPTH = 64 * 10**6, 32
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
    content = parse_json(text, path)
    _check_depth(content, _members, path)
    return content if isinstance(content, dict) else {}


def _parse_xml(text: str, path: Path) -> Element:
    try:
        root = fromstring(text, forbid_dtd=True)
    except DTDForbidden:
        raise InputError(
            f"{path} has a DOCTYPE, which is refused because it can declare entities."
        ) from None
    except ParseError as error:
        raise InputError(f"{path} is not valid XML: {error}.") from None
    _check_depth(root, iter, path)
    return root


def _members(value: Any) -> list[Any]:
    """The objects and lists directly inside a JSON value."""
    items = value.values() if isinstance(value, dict) else value
    return [item for item in items if isinstance(item, dict | list)]


def _check_depth(root: Any, children: Callable[[Any], Iterable[Any]], path: Path) -> None:
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for item in level for child in children(item)]
    if level:
        raise InputError(f"{path} is nested more deeply than the limit of {MAX_DEPTH} levels.")
