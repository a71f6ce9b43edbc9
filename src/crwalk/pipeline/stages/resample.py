"""Resample one part of the training videos."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.data.download import discarded_if_damaged
from crwalk.data.local import as_scanned, read_part
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.records import record_data, shard_record

if TYPE_CHECKING:
    from crwalk.pipeline.assets import Part


def resample(part: "Part", out: Path) -> None:
    from crwalk.data.resample import resample_source

    videos = Path(part.videos.find())
    unpacked = part.scan and read_part(*part.scan, *part.portion)
    shards = [out / name for name in part.shard_names]
    stages = ["resample", "generate"] if part.videos.generated else ["resample"]
    for shard in shards:
        record_data(shard_record(shard), stages)
    try:
        with ExitStack() as checks:
            if part.scan and unpacked:
                read = [videos] if videos.is_file() else unpacked.found
                checks.enter_context(as_scanned(*part.scan, read))
            if part.videos.rule_outputs:
                checks.enter_context(discarded_if_damaged(videos))
            resample_source(videos, out, part.rates, part.shards, unpacked, *part.replacements)
    except InputError:
        for shard in shards:  # which may be of other videos than their key names
            shard.unlink(missing_ok=True)
        raise
