"""Which data each source is, and where it can be had.

In order: a place given under `local`; generated; downloaded; or absent but on record in
`results/sources/<preset>.json`, which lets a clone without the data find its results.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from crwalk.benchmarks import kind_of
from crwalk.data.archives import is_archive
from crwalk.data.fingerprints import fingerprint, remembered
from crwalk.experiments.keys import revision
from crwalk.media.contents import list_videos
from crwalk.media.folders import entries
from crwalk.model.named import BUILTIN, is_name
from crwalk.model.references import is_reference, is_stock, reference_hash
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import (
    digest,
    file_hash,
    matches,
    read_record,
    size_of,
    write_record,
)
from crwalk.settings import Dataset, Download, Settings

MEMOS = Path("scratch/fingerprints")
VIDEOS_PER_PART = 1000  # of a folder; as in a Kinetics archive


@dataclass(frozen=True)
class Source:
    origin: Literal["local", "generated", "remote", "function", "absent"]
    id: str
    path: Path | None = None  # of a local file or folder
    archives: tuple[Path, ...] = ()  # local ones, to be unpacked
    downloads: tuple[Download, ...] = ()
    parts: int = 1  # training videos are resampled in parts, one job each
    size: int = 0  # of local training videos, in bytes


def record_path(preset: str) -> Path:
    return Path("results/sources") / f"{preset}.json"


def advice(settings: Settings, name: str) -> str:
    return (
        f"Put a copy anywhere, and set local.{settings.preset}.{name} in params.yaml to its path."
    )


def find_sources(
    settings: Settings,
    in_file: Mapping[str, str],
    handed_down: Mapping[str, Source],
    remember: bool,
) -> dict[str, Source | None]:
    """None stands for a source that cannot be had. `in_file` are the places in params.yaml."""
    path = record_path(settings.preset)
    before = read_record(path, "sources")["sources"] if path.exists() else {}
    record, sources = dict(before), dict[str, Source | None]()
    needed = [settings.stand_in or "videos", "davis"]
    for name in ("videos", *settings.benchmarks, *settings.baselines):
        if name == "videos" and settings.stand_in:
            continue
        known = before.get(name)
        absent = known and Source("absent", known["id"], parts=known["parts"])
        place = settings.local.get(name) or _own_weights(settings, name)
        if name in handed_down:
            sources[name] = handed_down[name]
        elif place is None:
            sources[name] = _elsewhere(settings, name) or absent
        elif place == "builtin" and is_name(place) and name in settings.baselines:
            sources[name] = Source("local", digest(file_hash(BUILTIN)), BUILTIN)
        elif is_stock(place) or is_reference(place):
            sources[name] = source = Source("function", digest(place, _code(place)))
            if name in settings.local:
                record[name] = {"id": source.id, "parts": 1, "place": None}
        elif Path(place).expanduser().exists():
            sources[name] = source = _checked(
                settings, name, _local(settings, name, Path(place).expanduser())
            )
            # A place from the command line belongs to one machine, and is not recorded.
            shared = in_file.get(name) or _own_weights(settings, name)
            record[name] = {"id": source.id, "parts": source.parts, "place": shared}
        elif known and known["place"] == place:
            sources[name] = absent
        else:
            raise InputError(f"{place}, given for {name}, does not exist.")
    for name in needed:
        if sources[name] is None:
            raise InputError(f"{name} has no address to download from. {advice(settings, name)}")
    if remember and record != before:
        write_record(path, "sources", {"sources": record})
    return sources


def _code(place: str) -> str:
    """A model on a hub is known by its name alone."""
    if not is_stock(place):
        return reference_hash(place)
    folder = Path(place.rpartition(":")[2]).expanduser()
    return fingerprint(folder, MEMOS) if folder.is_dir() else ""


def _own_weights(settings: Settings, name: str) -> str | None:
    return settings.baselines[name].weights if name in settings.baselines else None


def _local(settings: Settings, name: str, path: Path) -> Source:
    if name == "videos":
        found = remembered(_survey_videos, path, MEMOS)
        packed = tuple(path / archive for archive in found.pop("archives"))
        return Source("local", path=path, archives=packed, **found)
    archives: tuple[Path, ...] = ()
    if name in settings.benchmarks:
        kind = kind_of(name)
        if not kind.headline:
            raise InputError(f"{kind.title} has no scores for a table. Use `crwalk evaluate`.")
        if kind.roots(path) or not (archives := _archives(path)):
            path = kind.locate(path)
    return Source("local", fingerprint(path, MEMOS), path, archives)


def _archives(path: Path) -> tuple[Path, ...]:
    return tuple(filter(is_archive, entries(path) if path.is_dir() else [path]))


def _survey_videos(path: Path) -> dict[str, Any]:
    videos = [] if is_archive(path) else list_videos(path).found
    archives = () if videos else _archives(path)
    if not (videos or archives):
        raise InputError(f"{path} holds no videos, no folders of frames and no archives.")
    return {
        "id": fingerprint(path),
        "archives": [str(archive.relative_to(path)) for archive in archives],
        "parts": len(archives) or math.ceil(len(videos) / VIDEOS_PER_PART),
        "size": size_of(path),
    }


def _checked(settings: Settings, name: str, local: Source) -> Source:
    """Local copies of downloads that pass their checksums are the same data as the downloads."""
    files = local.archives or ((local.path,) if local.path and local.path.is_file() else ())
    checksums = [file.checksum for file in _declared(settings, name)]
    if not files or len(files) != len(checksums) or not all(checksums):
        return local
    passed = MEMOS / f"{digest(local.id, checksums)}.passed"
    if passed.exists() or all(any(matches(f, str(c)) for f in files) for c in checksums):
        passed.touch()
        return replace(local, id=digest(checksums, []))
    log.warning(
        "%s does not match the checksum in params.yaml, and counts as other data.", local.path
    )
    return local


def _declared(settings: Settings, name: str) -> tuple[Download, ...]:
    if name in settings.baselines:
        return (settings.baselines[name],)
    if name in settings.benchmarks:
        return getattr(settings.sources, name, Dataset()).files
    url, count = settings.sources.videos.url, settings.sources.videos.archives
    return tuple(Download(url=url and url.replace("{n}", str(n))) for n in range(count))


def _elsewhere(settings: Settings, name: str) -> Source | None:
    if settings.synthetic and name not in settings.baselines:
        unused = (
            ("test_videos", "test_frames")
            if name == "videos"
            else ("train_videos", "train_seconds")
        )
        return Source(
            "generated",
            digest(name, settings.synthetic.changes(*unused), revision(settings, "data")),
        )
    files = _declared(settings, name)
    more = [settings.sources.videos.replacements] if name == "videos" else []
    if not (settings.download and files and all(file.url for file in files)):
        return None
    # A checksum names the content, so a mirror is the same data. Without one, the address must.
    id_ = digest([file.checksum or file.url for file in files], more)
    return Source("remote", id_, downloads=files, parts=len(files) if name == "videos" else 1)
