"""Build the report."""

from importlib import import_module
from pathlib import Path

from crwalk.report.caveats import Caveats
from crwalk.report.figure_list import papers_figures
from crwalk.report.study import Study
from crwalk.runtime.storage import write_text


def report(part: str, study: Study, stamp: Path) -> None:
    """Build the tables or the page. Released rules also ask for the figures so."""
    if part == "figures":  # those rules declare all of the paper's, with data or without
        study = study.model_copy(update={"figures": papers_figures(study) | study.figures})
    _build(part, study, stamp)


def draw_figures(study: Study, stamp: Path) -> None:
    _build("figures", study, stamp)


def _build(part: str, study: Study, stamp: Path) -> None:
    # An old stamp would vouch for the new files once the settings changed back.
    for old in stamp.parent.glob(f"{part}-*"):
        old.unlink()
    caveats = Caveats(study)
    caveats.check_trainings()
    built_from = caveats.digest(part)
    import_module(f"crwalk.report.{part}").build(study, stamp.parents[1])
    write_text(stamp, built_from)
