"""Read text, YAML and JSON, and write CSV whose cells cannot run as formulas."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from ruamel.yaml import YAML, YAMLError

from crwalk.runtime.errors import InputError

# No 8-bit encoding can be told from another in a short file, so none is guessed.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# A label such as "+ colour (ours)", which can call no function and no program.
SIGNED_WORDS = re.compile(r"[+-] ?[^\W\d](?:[\w .,%=+-]|(?<= )\([\w .,%=]*\))*")


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with `\\n` ending each line."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    found = from_bytes(data, cp_isolation=ENCODINGS, threshold=math.inf).best()
    if found is None:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.")
    return str(found).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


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
