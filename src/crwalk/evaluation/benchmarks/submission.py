"""The archive of predictions that a benchmark's server takes."""

import zipfile
from collections.abc import Iterable
from pathlib import Path

from crwalk.runtime.console import log
from crwalk.runtime.storage import atomic

ZIP = "submission.zip"


def write_submission(out: Path, files: Iterable[Path], top: str = "") -> None:
    """`files` lie in `out`. In the archive they lie in the folder `top`."""
    with atomic(out / ZIP) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for file in files:
            archive.write(file, top / file.relative_to(out))
    log.info("Upload %s to the server.", out / ZIP)
