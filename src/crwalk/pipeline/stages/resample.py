"""Resample one part of a training set."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.data.download import discarded_if_damaged
from crwalk.data.local import as_scanned, read_parts
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.records import record_data, shard_record

if TYPE_CHECKING:
    from crwalk.pipeline.assets import Part


def resample(part: "Part") -> None:
    from crwalk.data.resample import resample_source

    videos, files = Path(part.videos.find()), part.shard_files
    unpacked = read_parts(part.unpacked, part.folder) if part.folder else None
    replacements = next(iter(part.replacements), None)
    stages = ["resample", "generate"] if part.videos.generated else ["resample"]
    for shard in files.values():
        record_data(shard_record(shard), stages)
    try:
        with ExitStack() as checks:
            if part.listing and part.folder and unpacked:
                read = [videos] if videos.is_file() else unpacked.found
                checks.enter_context(as_scanned(part.listing, part.folder, read))
            if part.videos.rule_outputs:
                checks.enter_context(discarded_if_damaged(videos))
            resample_source(videos, files, part.shards, unpacked, replacements, part.kind)
    except InputError:
        for shard in files.values():  # which may be of other videos than their key names
            shard.unlink(missing_ok=True)
        raise
