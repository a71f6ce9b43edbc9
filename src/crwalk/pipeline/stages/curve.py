"""Keep a short copy of a training's log, with its provenance."""

import math
from functools import cache
from pathlib import Path

from crwalk.provenance.code import source_files
from crwalk.runtime.storage import digest, read_record, write_record

CURVE_POINTS = 200


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = (line.split(",") for line in log.read_text().splitlines())
    stride = math.ceil(len(rows) / CURVE_POINTS)
    rows = rows[(len(rows) - 1) % stride :: stride]  # always with the last
    short = {name: [float(row[i]) for row in rows] for i, name in enumerate(header)}
    record = read_record(provenance, "provenance") | {"shortened_by": curve_code(), "log": short}
    write_record(out, "provenance", record)


@cache
def curve_code() -> str:
    """A curve costs nothing, so one of other code is simply made again."""
    return digest(source_files("pipeline.stages.curve"))
