"""Let a report outlive a baseline or a benchmark that cannot be had."""

import re
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

from crwalk.console import log
from crwalk.errors import InputError, RunError
from crwalk.experiments.jobs import Jobs
from crwalk.report.excuses import read_excuse, write_excuse
from crwalk.storage import remove

RULES = ("download_weights", "download_benchmark", "evaluate", "example")


def attempt(work: Callable[[], object], out: Path, inputs: Sequence[Path], optional: bool) -> None:
    """An excuse takes the place of `out` if an input is one, or if optional work fails."""
    why = next(filter(None, map(read_excuse, inputs)), None)
    if not why:
        try:
            work()
            return
        except (InputError, RunError) as error:
            if not optional:
                raise
            log.warning("Not run: %s", error)
            why = textwrap.shorten(re.split(r"\.(\s|$)", str(error))[0], 200, placeholder="...")
    if not out.suffix:
        out.mkdir(parents=True, exist_ok=True)
    write_excuse(out, why)


def forget_excuses(jobs: Jobs) -> set[str]:
    """Remove them, so that the next run tries again. Returns what they said."""
    found = {path: why for path in jobs.outputs(*RULES) if (why := read_excuse(path))}
    if found:
        stamps = (job.outputs[-1] for job in jobs.of("tables", "figures", "page"))
        for path in (*stamps, *found):
            remove(path)
    return set(found.values())
