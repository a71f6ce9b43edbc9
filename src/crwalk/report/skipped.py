"""Let a report be built although an optional baseline or benchmark could not be had.

The failed job writes a small marker with the reason in place of its output, and later jobs pass it
on. The workflow removes the markers when it ends, so the next run tries again.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.privacy import scrub
from crwalk.runtime.storage import write_text
from crwalk.runtime.temporary import remove

MARK, LONGEST = b"not run: ", 1000


def _file(output: Path) -> Path:
    return output / "NOT-RUN" if output.is_dir() else output


def write_skip_marker(output: Path, why: str) -> None:
    write_text(_file(output), MARK.decode() + scrub(why))


def read_skip_reason(output: Path) -> str | None:
    """None for a real output, or an absent one."""
    if not _file(output).is_file():
        return None
    with _file(output).open("rb") as file:
        start = file.read(LONGEST)
    return start.removeprefix(MARK).decode(errors="ignore") if start.startswith(MARK) else None


def run_or_skip(
    work: Callable[[], object], out: Path, inputs: Sequence[Path], optional: bool
) -> None:
    """Write a marker in place of `out` if an input is one, or if optional work fails."""
    why = next(filter(None, map(read_skip_reason, inputs)), None)
    if not why:
        try:
            work()
            return
        except (InputError, RunError) as error:
            if not optional:
                raise
            log.warning("Not run: %s", error)
            sentence = re.split(r"\.(\s|$)", scrub(str(error)))[0]
            why = textwrap.shorten(sentence, 200, placeholder="...")
    if not out.suffix:
        out.mkdir(parents=True, exist_ok=True)
    write_skip_marker(out, why)


def remove_skip_markers(outputs: Iterable[Path]) -> dict[Path, str]:
    """Returns the reason of each."""
    found = {path: why for path in outputs if (why := read_skip_reason(path))}
    for path in found:
        remove(path)
    return found
