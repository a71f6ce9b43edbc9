"""Keep a short copy of a training's log, with its provenance."""

import csv
import math
from pathlib import Path

from crwalk.pipeline.versions import FIRST, version
from crwalk.runtime.privacy import public
from crwalk.runtime.storage import read_record, write_record

CURVE_POINTS = 200


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = csv.reader(log.read_text(encoding="utf-8").splitlines())
    stride = math.ceil(len(rows) / CURVE_POINTS)
    # Counting from the end keeps the last row.
    kept = [row for from_end, row in enumerate(reversed(rows)) if from_end % stride == 0]
    kept.reverse()
    short = {name: [_number(row[i]) for row in kept] for i, name in enumerate(header)}
    record = public(read_record(provenance, "provenance")) | {"log": short}
    if (own := version("curve")) != FIRST:  # its name has no place for that
        record["curve_version"] = own
    write_record(out, "provenance", record)


def _number(cell: str) -> float | None:
    return float(cell) if cell and math.isfinite(float(cell)) else None
