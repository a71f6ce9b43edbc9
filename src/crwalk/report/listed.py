"""Remove the tables and figures of earlier settings, which would pass for current ones."""

from collections.abc import Collection
from pathlib import Path

from crwalk.runtime.storage import update_text

LISTED = ".listed"


def remove_unlisted(
    folder: Path, names: Collection[str], suffixes: Collection[str], listing: str = LISTED
) -> None:
    """Only what the last call listed can go, so the files of the user's own rules stay."""
    record = folder / listing
    before = record.read_text(encoding="utf-8").split() if record.exists() else ()
    for name in set(before).difference(names):
        for suffix in suffixes:
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    update_text(record, "".join(f"{name}\n" for name in names))
