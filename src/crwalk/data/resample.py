"""Decode each video once, and store it at every frame rate."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from av.video.reformatter import VideoReformatter

from crwalk.data.archives import unpack
from crwalk.data.h264 import VideoEncoder
from crwalk.data.media.images import read_rgb
from crwalk.data.media.listing import Listing, list_training_data, list_videos, nothing_found
from crwalk.data.media.video import Frame, read_video, with_spans
from crwalk.data.photographs import COMPARED, are_unrelated
from crwalk.data.shards import GROUP, ShardWriter, check_skipped
from crwalk.runtime.console import log, progress
from crwalk.runtime.errors import InputError
from crwalk.runtime.fingerprints import fingerprint
from crwalk.runtime.folders import is_archive
from crwalk.runtime.storage import atomic, write_text
from crwalk.runtime.temporary import temporary_folder
from crwalk.runtime.text import to_csv
from crwalk.settings.datasets import Kind
from crwalk.settings.shards import Shards

YOUTUBE_ID_LENGTH = 11
MAX_GAP_SECONDS = 600  # one wild timestamp must not fill the disk with copies of a frame

Videos = Iterator[tuple[str, Path]]  # each with its name


def resample_video(path: Path, rates: Iterable[float], shards: Shards) -> dict[float, list[bytes]]:
    """For each rate, frame n is the source frame nearest in time to n / rate."""
    encoders = {rate: VideoEncoder(shards.size, shards.crf, GROUP) for rate in rates}
    count, first_images = 0, []
    for frame, until in with_spans(read_video(path, shards.folder_fps)):
        if until - frame.time > MAX_GAP_SECONDS:
            raise InputError(f"{path} has a gap of over {MAX_GAP_SECONDS} seconds between frames.")
        count += 1
        picture = None
        if count <= COMPARED and path.is_dir():
            first_images.append(picture := frame.square(shards.size))
        for rate, encoder in encoders.items():
            while encoder.frames / rate < until:
                picture = picture or frame.square(shards.size)
                encoder.add(picture)
    if count < 2:
        raise InputError(f"{path} is too short: it has one frame.")
    if are_unrelated(first_images):
        raise InputError(
            f"{path} holds unrelated photographs, or frames that lie too far apart. "
            "To train on photographs, list them under `datasets` with `kind: images`."
        )
    return {rate: encoder.finish() for rate, encoder in encoders.items()}


def store_image(path: Path, rates: Iterable[float], shards: Shards) -> dict[float, list[bytes]]:
    """As a video of one frame."""
    encoder = VideoEncoder(shards.size, shards.crf, GROUP)
    encoder.add(Frame(0, partial(read_rgb, path), VideoReformatter(), path).square(shards.size))
    return dict.fromkeys(rates, encoder.finish())


def resample(
    videos: Videos,
    files: Mapping[float, Path],
    shards: Shards,
    source: str,
    total: int | None,
    kind: Kind,
) -> None:
    """Write the shard of each rate, and beside them `skipped.csv` with the videos left out."""
    skipped, count = dict[str, str](), 0
    store = store_image if kind == "images" else resample_video
    with ExitStack() as stack:
        paths = {rate: stack.enter_context(atomic(file)) for rate, file in files.items()}
        writers = {r: ShardWriter(stack.enter_context(p.open("wb"))) for r, p in paths.items()}
        advance = stack.enter_context(progress(f"Resampling {source}", total))
        for name, path in videos:
            count += 1
            try:
                for rate, packets in store(path, files, shards).items():
                    writers[rate].add(name, packets)
            except InputError as error:
                skipped[name] = str(error).replace(str(path), path.name if name == "." else name)
                log.warning("Skipped: %s", skipped[name])
            advance()
        if count:  # an archive may hold only videos that also lie unpacked beside it
            first = next(iter(skipped.values()), "").removesuffix(".")
            why = f"{kind} of {source} cannot be used. The first: {first}"
            check_skipped(len(skipped), count, shards, why)
        for rate, writer in writers.items():
            writer.finish(fps=rate, size=shards.size, skipped=skipped)
        write_text(_beside(files, "skipped.csv"), to_csv([("video", "reason"), *skipped.items()]))
    log.info("%s: stored %d %s, skipped %d.", source, count - len(skipped), kind, len(skipped))


def resample_source(
    source: Path,
    files: Mapping[float, Path],
    shards: Shards,
    unpacked: Listing | None = None,
    replacements: Path | None = None,
    kind: Kind = "videos",
) -> None:
    """Resample an archive, a video, or a folder with both, into the shard `files` of each rate.

    The workflow lists a folder once, and passes `unpacked`. For a folder these are the videos to
    resample. For one of its archives, they are the videos not to resample again.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    is_listed = unpacked is not None and not is_archive(source)
    listing = unpacked if unpacked and is_listed else list_training_data(source, kind)
    listing.report(source)
    left_out = [(path.relative_to(source), why) for path, why in listing.left_out.items()]

    def videos() -> Videos:
        yield from ((_name(path, source), path) for path in listing.found)
        beside, is_empty = defaultdict[str, list[Path]](list), not (unpacked or listing).found
        for path in (unpacked or listing).found:
            beside[path.name].append(path)
        for archive in listing.archives:
            with temporary_folder() as folder:
                unpack(archive, root := Path(folder))
                inside, prefix = list_training_data(root, kind), archive.relative_to(source)
                inside.left_out |= dict.fromkeys(inside.archives, "archives inside an archive")
                left_out.extend((prefix / _name(p, root), w) for p, w in inside.left_out.items())
                for path in inside.report(root):
                    is_empty = False
                    if not any(fingerprint(path) == fingerprint(b) for b in beside[path.name]):
                        yield (prefix / _name(path, root)).as_posix(), path
        if is_empty:
            raise nothing_found(source, kind)

    total = None if listing.archives else len(listing.found)
    resample(_replaced(videos(), replacements), files, shards, source.name, total, kind)
    if left_out:
        write_text(_beside(files, "left-out.csv"), to_csv([("path", "reason"), *left_out]))


def _beside(files: Mapping[float, Path], name: str) -> Path:
    return next(iter(files.values())).with_name(name)


def _name(path: Path, root: Path) -> str:
    return path.name if root.is_file() else path.relative_to(root).as_posix()


def _replaced(videos: Videos, replacements: Path | None) -> Videos:
    """Kinetics names begin with the YouTube id, by which its replacements are matched."""
    stand_ins = list_videos(replacements).found if replacements else []
    by_id = {path.name[:YOUTUBE_ID_LENGTH]: path for path in stand_ins}
    return ((name, by_id.get(path.name[:YOUTUBE_ID_LENGTH], path)) for name, path in videos)
