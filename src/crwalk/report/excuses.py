"""Files that stand in for an optional output which failed, and say why.

They let the rest of one run go on. The workflow removes them when it ends, so none is stored.
"""

from pathlib import Path

from crwalk.runtime.storage import write_text

MARK, LONGEST = b"not run: ", 1000


def _file(output: Path) -> Path:
    return output / "NOT-RUN" if output.is_dir() else output


def write_excuse(output: Path, why: str) -> None:
    write_text(_file(output), MARK.decode() + why)


def read_excuse(output: Path) -> str | None:
    """None for a real output, or an absent one."""
    if not _file(output).is_file():
        return None
    with _file(output).open("rb") as file:
        start = file.read(LONGEST)
    return start.removeprefix(MARK).decode(errors="ignore") if start.startswith(MARK) else None
