"""Build the report."""

from importlib import import_module
from pathlib import Path

from crwalk.report.caveats import Caveats
from crwalk.report.study import Study
from crwalk.runtime.storage import write_text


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
