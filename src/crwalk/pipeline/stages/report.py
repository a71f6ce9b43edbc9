"""Build the report, and the short training curves that it reads."""

import math
from importlib import import_module
from pathlib import Path

from crwalk.report.caveats import Caveats
from crwalk.report.study import Study
from crwalk.runtime.storage import read_record, write_record, write_text

CURVE_POINTS = 200


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = (line.split(",") for line in log.read_text().splitlines())
    stride = math.ceil(len(rows) / CURVE_POINTS)
    rows = rows[(len(rows) - 1) % stride :: stride]  # always with the last
    short = {name: [float(row[i]) for row in rows] for i, name in enumerate(header)}
    write_record(out, "provenance", read_record(provenance, "provenance") | {"log": short})


def report(part: str, study: Study, stamp: Path) -> None:
    """Build the tables, the figures or the page."""
    # An old stamp would vouch for the new files once the settings changed back.
    for old in stamp.parent.glob(f"{part}-*"):
        old.unlink()
    caveats = Caveats(study)
    caveats.check_trainings()
    built_from = caveats.digest(part)
    import_module(f"crwalk.report.{part}").build(study, stamp.parents[1])
    write_text(stamp, built_from)
