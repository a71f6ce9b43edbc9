"""Build the report."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from crwalk.report.caveats import Caveats
from crwalk.report.study import Study
from crwalk.runtime.storage import digest, file_hash, write_text


def report(
    part: str, study: Study, key: str, inputs: Sequence[Path], outputs: Sequence[Path]
) -> None:
    """Build the tables, the figures or the page. The last of `outputs` is the part's stamp."""
    *files, stamp = outputs
    import_module(f"crwalk.report.{part}").build(study, stamp.parents[1])
    write_text(stamp, stamp_of(key, Caveats(study), [*inputs, *files]))


def stamp_of(key: str, caveats: Caveats, files: Iterable[Path]) -> str:
    """It vouches only for these bytes of what the part reads and writes."""
    contents = [file_hash(file) if file.exists() else None for file in sorted(set(files))]
    return digest(key, contents, sorted(caveats.of_study(with_examples=False))) + "\n"
