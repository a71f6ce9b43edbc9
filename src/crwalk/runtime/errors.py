"""Errors that reach the user as a message, with no traceback."""

import difflib
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from crwalk.runtime.console import log


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and the cause."""


class Damaged(InputError):
    """A file is cut or corrupt, so another copy of it may do."""


class TargetError(InputError):
    """The code that a `_target_` names cannot be used. The message begins with the setting.

    If that code raised an exception, it is the cause, and its traceback is shown.
    """


class RunError(RuntimeError):
    """Work stopped part way. What was finished is kept."""


class Diverged(RunError):
    """The loss is not finite, and would be so again."""


USER_ERRORS = (
    InputError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)
PERMANENT_FAILURE = "Running this job again unchanged would fail again."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    choices = sorted(known)
    if near := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "None is declared."


def is_out_of_memory(error: Exception) -> bool:
    """MPS and the CPU have no class of error for it."""
    words = ("out of memory", "can't allocate memory")
    is_named = type(error).__name__ == "OutOfMemoryError"
    return is_named or (isinstance(error, RuntimeError) and any(w in str(error) for w in words))


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Exit with status 2 on a user's mistake, and 1 when work could not go on."""
    try:
        yield
    except (InputError, RunError, OSError) as error:
        if isinstance(error, TargetError) and error.__cause__:
            log.error("%s", "".join(traceback.format_exception(error.__cause__)).rstrip())
        log.error("error: %s", error)
        sys.exit(2 if isinstance(error, USER_ERRORS) else 1)


@contextmanager
def exit_job_on_error() -> Iterator[None]:
    """As `exit_on_error`, but writes to the job's log, and says there if a retry cannot help."""
    with exit_on_error():
        try:
            yield
        except Exception as error:
            # Trouble with a device, a disk or the network may pass, as does a time limit.
            may_pass = isinstance(error, RuntimeError | OSError)
            if not may_pass or isinstance(error, (*USER_ERRORS, Diverged)):
                log.error(PERMANENT_FAILURE)
            if isinstance(error, InputError | RunError | OSError):
                raise
            log.exception("error: %s", error)
            sys.exit(1)
