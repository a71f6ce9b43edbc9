"""Find each source of data or weights, and its fingerprint.

A source is local if `local` gives its path, and otherwise generated or downloaded. If it is none of
these, `results/sources/<preset>.json` may still have its fingerprint. That lets a clone without
the data find its results.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from crwalk.benchmarks import benchmark_class
from crwalk.benchmarks.files import benchmark_fingerprints
from crwalk.data.fingerprints import CACHE, cached_scan, fingerprint
from crwalk.data.local import archives_in, scan_videos
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    split_choice,
)
from crwalk.encoders.registry import SHIPPED, is_name, named_file
from crwalk.pipeline.aliases import Aliases
from crwalk.pipeline.dvc import record_baselines
from crwalk.pipeline.keys import revision
from crwalk.pipeline.paths import SOURCES
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import (
    digest,
    file_hash,
    matches,
    read_record,
    write_record,
)
from crwalk.settings import Dataset, Download, Settings


@dataclass(frozen=True)
class Source:
    origin: Literal["local", "generated", "remote", "function", "absent"]
    id: str
    path: Path | None = None  # of a local file or folder
    archives: tuple[Path, ...] = ()  # local ones, to be unpacked
    downloads: tuple[Download, ...] = ()
    parts: int = 1  # training videos are resampled in parts, one job each
    size: int = 0  # of local training videos, in bytes
    scan: Path | None = None  # the stored listing of local training videos
    content: str = ""  # the fingerprint of what a job reads, of which `id` may be an alias
    reference: str | None = None  # such as module:function


def advice(settings: Settings, name: str) -> str:
    return (
        f"Put a copy anywhere, and set local.{settings.preset}.{name} in params.yaml to its path."
    )


def find_sources(
    settings: Settings, in_file: Mapping[str, str], cached: Mapping[str, Source], record: bool
) -> dict[str, Source | None]:
    """None stands for a source that cannot be had. `in_file` is `local` as params.yaml has it."""
    path = SOURCES / f"{settings.preset}.json"
    stored = read_record(path, "sources") if path.exists() else {"sources": {}}
    before, aliases = stored["sources"], Aliases(settings, stored)
    after, sources = dict(before), dict[str, Source | None]()
    videos, baselines = [] if settings.stand_in else ["videos"], settings.baselines
    own = {name: each.weights for name, each in baselines.items() if each.weights}
    inits = {f"init {run.init}": run.init for run in settings.runs.values() if run.init and videos}
    own |= inits
    for name in (*videos, *settings.benchmarks, *baselines, *inits):
        known, place = before.get(name), settings.local.get(name) or own.get(name)
        absent = known and Source("absent", known["id"], parts=known["parts"])
        if name in cached:
            sources[name] = cached[name]
        elif place is None:
            source = _generated_or_remote(settings, name)
            if source and source.origin == "remote" and not settings.download:
                # A baseline's stored scores count even where its weights may not be fetched.
                is_scored = name in baselines and name != settings.stand_in
                source = absent or (Source("absent", source.id) if is_scored else None)
            sources[name] = source or absent
        elif is_name(place) and (name in inits or (place != "authors" and name in baselines)):
            sources[name] = Source("local", digest(file_hash(file := named_file(place))), file)
        elif is_hub_model(place) or is_reference(place):
            content = reference_fingerprint(place)
            id_ = aliases.of_reference(name, place, content)
            sources[name] = source = Source("function", id_, reference=place, content=content)
            if name in settings.local:
                after[name] = {"id": source.id, "parts": 1, "place": None}
        elif (found := Path(split_choice(place)[0]).expanduser()).exists():
            if name == "videos":
                local = _local_videos(found, known, aliases)
            else:
                local = _local(settings, name, found, aliases)
            source = _match_checksums(settings, name, local)
            if choice := split_choice(place)[1]:  # one of several networks in a checkpoint
                source = replace(
                    source, id=digest(source.id, choice), path=Path(f"{found}#{choice}")
                )
            sources[name] = source
            # A path from the command line belongs to one machine, and is not recorded.
            shared = in_file.get(name) or own.get(name)
            after[name] = {"id": source.id, "parts": source.parts, "place": shared}
        elif known and known["place"] == place:
            sources[name] = absent
        else:
            raise InputError(f"{place}, given for {name}, does not exist.")
    for name in (settings.stand_in or "videos", "davis"):
        if sources[name] is None:
            raise InputError(f"{name} has no address to download from. {advice(settings, name)}")
    if record:
        if after != before or aliases.found != stored.get("aliases", {}):
            more = {"aliases": aliases.found} if aliases.found else {}
            write_record(path, "sources", {"sources": after} | more)
        shipped = SHIPPED.values()  # which are part of the code
        watched = {name: s.id for name in own if (s := sources[name]) and s.path not in shipped}
        record_baselines(settings.preset, watched)
    return sources


def _local(settings: Settings, name: str, path: Path, aliases: Aliases) -> Source:
    if name not in settings.benchmarks:
        content = fingerprint(path, CACHE)
        return Source("local", content, path, content=content)
    kind, archives = benchmark_class(name), tuple[Path, ...]()
    if not kind.headline:
        raise InputError(f"{kind.title} has no scores for a table. Use `crwalk evaluate`.")
    if kind.roots(path) or not (archives := archives_in(path)):
        path = kind.locate(path)
    found = benchmark_fingerprints(path, name)
    return Source("local", aliases.choose(found), path, archives, content=found[0])


def _local_videos(path: Path, known: Mapping[str, Any] | None, aliases: Aliases) -> Source:
    stored = cached_scan(scan_videos, path, CACHE)
    found = json.loads(stored.read_bytes())
    id_ = aliases.choose(found["fingerprints"])
    archives = tuple(path / archive for archive in found["archives"])
    # Earlier releases took either videos or top-level archives. Their trainings stay current.
    if archives != (released := () if found["parts"] else archives_in(path)):
        if known and known["id"] == id_:
            log.warning("%s: archives are left out, as before. See docs/settings.md.", path)
            archives = released
        else:
            id_ = digest(id_, "archives")
    parts = found["parts"] + len(archives)
    return Source("local", id_, path, archives, (), parts, found["size"], stored)


def _match_checksums(settings: Settings, name: str, local: Source) -> Source:
    """Local copies of downloads that pass their checksums are the same data as the downloads."""
    files = local.archives or ((local.path,) if local.path and local.path.is_file() else ())
    checksums = [file.checksum for file in _declared(settings, name)]
    if not files or len(files) != len(checksums) or not all(checksums):
        return local
    passed = CACHE / f"{digest(local.id, checksums)}.passed"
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


def _generated_or_remote(settings: Settings, name: str) -> Source | None:
    if settings.synthetic and name not in settings.baselines:
        test, train = ("test_videos", "test_frames"), ("train_videos", "train_seconds")
        used = settings.synthetic.changes(*(test if name == "videos" else train))
        return Source("generated", digest(name, used, revision(settings, "generate")))
    files = _declared(settings, name)
    more = [settings.sources.videos.replacements] if name == "videos" else []
    if not (files and all(file.url for file in files)):
        return None
    # A checksum names the content, so a mirror is the same data. Without one, the address must.
    id_ = digest([file.checksum or file.url for file in files], more)
    return Source("remote", id_, downloads=files, parts=len(files) if name == "videos" else 1)
