"""Let a report outlive a baseline or a benchmark that cannot be had."""

import re
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

from crwalk.experiments.plan import Plan
from crwalk.report.excuses import read_excuse, write_excuse
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import remove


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


def forget_excuses(plan: Plan) -> set[str]:
    """Remove them, so that the next run tries again. Returns what they said."""
    supplied = (*plan.supply.weights.values(), *plan.supply.benchmarks.values())
    paths = [path for each in supplied for path in each.made]
    paths += [each.out for each in (*plan.evaluations.values(), *plan.examples.values())]
    found = {path: why for path in paths if (why := read_excuse(path))}
    for path in (*plan.stamps.values(), *found) if found else ():
        remove(path)
    return set(found.values())
