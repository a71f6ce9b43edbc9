"""Decode each video once, and store it at every frame rate."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from crwalk.data.archives import is_archive, unpack
from crwalk.data.shards import ShardWriter, VideoEncoder, shard_name
from crwalk.media.contents import list_videos
from crwalk.media.text import to_csv
from crwalk.media.video import read_video, with_spans
from crwalk.runtime.console import log, progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic, write_text
from crwalk.settings import Shards

YOUTUBE_ID_LENGTH = 11
MAX_GAP_SECONDS = 600  # one wild timestamp must not fill the disk with copies of a frame


def resample_video(path: Path, rates: Iterable[float], shards: Shards) -> dict[float, list[bytes]]:
    """For each rate, frame n is the source frame nearest in time to n / rate."""
    encoders = {rate: VideoEncoder(shards.size, shards.crf) for rate in rates}
    count = 0
    for frame, until in with_spans(read_video(path, shards.folder_fps)):
        if until - frame.time > MAX_GAP_SECONDS:
            raise InputError(f"{path} has a gap of over {MAX_GAP_SECONDS} seconds between frames.")
        count += 1
        picture = None
        for rate, encoder in encoders.items():
            while encoder.frames / rate < until:
                picture = picture or frame.square(shards.size)
                encoder.add(picture)
    if count < 2:
        raise InputError(f"{path} is too short: it has one frame.")
    return {rate: encoder.finish() for rate, encoder in encoders.items()}


def resample(
    videos: Mapping[str, Path], out: Path, rates: Sequence[float], shards: Shards, source: str
) -> None:
    """Write one shard per rate into `out`, and `skipped.csv` with the videos that were left out."""
    skipped: dict[str, str] = {}
    with ExitStack() as stack:
        paths = {rate: stack.enter_context(atomic(out / shard_name(rate))) for rate in rates}
        writers = {r: ShardWriter(stack.enter_context(p.open("wb"))) for r, p in paths.items()}
        advance = stack.enter_context(progress(f"Resampling {source}", len(videos)))
        for name, path in videos.items():
            try:
                for rate, packets in resample_video(path, rates, shards).items():
                    writers[rate].add(name, packets)
            except InputError as error:
                skipped[name] = str(error).replace(str(path), name)
                log.warning("Skipped: %s", skipped[name])
            advance()
        check_skipped(len(skipped), len(videos), shards, f"{source} cannot be used")
        for rate, writer in writers.items():
            writer.finish(fps=rate, size=shards.size, skipped=skipped)
        write_text(out / "skipped.csv", to_csv([("video", "reason"), *skipped.items()]))
    log.info("%s: stored %d videos, skipped %d.", source, len(videos) - len(skipped), len(skipped))


def check_skipped(skipped: int, total: int, shards: Shards, why: str) -> None:
    if skipped == total or skipped > shards.max_skipped * total:
        raise InputError(
            f"{skipped} of {total} videos of {why}. "
            f"The setting shards.max_skipped allows {shards.max_skipped:.0%}."
        )


def resample_source(
    source: Path,
    out: Path,
    rates: Sequence[float],
    shards: Shards,
    part: tuple[int, int] = (0, 1),
    replacements: Path | None = None,
) -> None:
    """Resample an archive, a video or a folder. `part` = (i, n) takes share i of n."""
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    with ExitStack() as stack:
        root = source
        if is_archive(source):
            root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="crwalk-")))
            unpack(source, root)
        listing = list_videos(root)
        if not (found := listing.found if part[0] else listing.report(root)):
            raise InputError(f"{source} holds no videos and no folders of frames.")
        found = found[len(found) * part[0] // part[1] : len(found) * (part[0] + 1) // part[1]]
        resample(dict(_named(found, root, replacements)), out, rates, shards, source.name)
        if listing.left_out and not part[0]:
            rows = ((path.relative_to(root), why) for path, why in listing.left_out.items())
            write_text(out / "left-out.csv", to_csv([("path", "reason"), *rows]))


def _named(videos: list[Path], root: Path, replacements: Path | None) -> Iterator[tuple[str, Path]]:
    """Kinetics names begin with the YouTube id, by which its replacements are matched."""
    spares = list_videos(replacements).found if replacements else []
    by_id = {path.name[:YOUTUBE_ID_LENGTH]: path for path in spares}
    for path in videos:
        name = path.relative_to(root).as_posix()
        if name == "." and path.is_file():
            name = path.name
        yield name, by_id.get(path.name[:YOUTUBE_ID_LENGTH], path)
