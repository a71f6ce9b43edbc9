"""Messages and progress, on standard error."""

import atexit
import gc
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from crwalk.runtime.privacy import scrub

log = logging.getLogger("crwalk")

SECONDS_BETWEEN_LINES = 30


class Scrubbed(logging.Formatter):
    """For a log that is kept in a file. It formats as `inner` does."""

    def __init__(self, inner: logging.Formatter | None = None) -> None:
        super().__init__()
        self.inner = inner or logging.Formatter()

    def format(self, record: logging.LogRecord) -> str:
        return scrub(self.inner.format(record))


def set_up_logging(copy_to: Path | None = None) -> None:
    """Show messages, and exit quickly. As a library, crwalk leaves both to its caller."""
    # Collecting torch's objects at exit takes a third of a short job's time, and frees nothing.
    atexit.register(gc.freeze)
    log.handlers = [logging.StreamHandler()]
    if copy_to:
        log.addHandler(logging.FileHandler(copy_to, encoding="utf-8", errors="backslashreplace"))
        log.handlers[-1].setFormatter(Scrubbed())
    log.setLevel(logging.INFO)
    log.propagate = False


@cache
def warn_once(message: str) -> None:
    log.warning("%s", message)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Importing torch makes many objects that never die, and scanning them takes 0.4 seconds."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def use_passive_waiting() -> None:
    """Before torch loads. Its idle threads would spin on the cores that numba's kernels need."""
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@contextmanager
def progress(what: str, total: int | None, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield `advance(amount=1, note="")`: a bar on a terminal, and now and then a line elsewhere.

    Workflow jobs, which keep a log file, share the terminal and so print lines too.
    """
    if sys.stderr.isatty() and not any(isinstance(h, logging.FileHandler) for h in log.handlers):
        from rich.console import Console
        from rich.progress import Progress, TextColumn

        name, note = (TextColumn(f"{{task.fields[{f}]}}", markup=False) for f in ("what", "note"))
        columns = (name, *Progress.get_default_columns(), note)
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task("", total=total, completed=done, what=what, note="")
            yield lambda amount=1, note="": bar.update(task, advance=amount, note=note)
        return

    shown = time.monotonic()

    def advance(amount: int = 1, note: str = "") -> None:
        nonlocal done, shown
        done += amount
        if time.monotonic() - shown >= SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            log.info("%s: %s%s %s", what, f"{done:,}", f" of {total:,}" if total else "", note)

    yield advance
