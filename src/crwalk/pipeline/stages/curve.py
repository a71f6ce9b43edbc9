"""Keep a short copy of a training's log, with its provenance."""

import csv
import math
from functools import cache
from pathlib import Path

from crwalk.runtime.privacy import public
from crwalk.runtime.provenance.code import source_files
from crwalk.runtime.storage import digest, read_record, write_record

CURVE_POINTS = 200


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = csv.reader(log.read_text(encoding="utf-8").splitlines())
    stride = math.ceil(len(rows) / CURVE_POINTS)
    # Counting from the end keeps the last row.
    kept = [row for from_end, row in enumerate(reversed(rows)) if from_end % stride == 0]
    kept.reverse()
    short = {name: [_number(row[i]) for row in kept] for i, name in enumerate(header)}
    record = public(read_record(provenance, "provenance")) | {
        "shortened_by": curve_code(),
        "log": short,
    }
    write_record(out, "provenance", record)


@cache
def curve_code() -> str:
    """A curve costs nothing, so one of other code is simply made again."""
    return digest(source_files("pipeline.stages.curve"))


def _number(cell: str) -> float | None:
    return float(cell) if cell and math.isfinite(float(cell)) else None
