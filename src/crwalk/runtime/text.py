"""Read text, YAML and JSON, and write CSV whose cells cannot run as formulas."""

import csv
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from crwalk.runtime.errors import InputError

# A label such as "+ colour (ours)", which can call no function and no program.
SIGNED_WORDS = re.compile(r"[+-] ?[^\W\d](?:[\w .,%=+-]|(?<= )\([\w .,%=]*\))*")


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with `\\n` ending each line."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    try:  # UTF-8, UTF-16 or UTF-32, since any other encoding would be a guess
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not {error.encoding} text. Save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def parse_yaml(text: str, name: object) -> Any:
    # YAML 1.2, as in DVC: 1e-4 is a number, and a key given twice is an error.
    try:
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {error}") from None


def parse_json(text: str, name: object) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested more deeply than the limit of Python.") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which no text cell can run as a spreadsheet formula."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula and not SIGNED_WORDS.fullmatch(str(cell)) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
