"""Read text in any usual encoding, and write CSV whose cells cannot run as formulas."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

from crwalk.runtime.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A label such as "+ colour (ours)", which can call no function and no program.
SIGNED_WORDS = re.compile(r"[+-] ?[^\W\d](?:[\w .,%=+-]|(?<= )\([\w .,%=]*\))*")


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with `\\n` ending each line."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {encoding} text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which no text cell can run as a spreadsheet formula."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula and not SIGNED_WORDS.fullmatch(str(cell)) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
