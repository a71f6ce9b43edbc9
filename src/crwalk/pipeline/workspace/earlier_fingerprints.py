"""Work out the fingerprints that earlier releases gave to the user's data and code."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from crwalk.data.local import archives_in, video_files
from crwalk.data.media.listing import list_videos
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    reference_module,
)
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.files import benchmark_files, subclass_fingerprint
from crwalk.pipeline.sources_record import SourcesRecord
from crwalk.runtime.console import log
from crwalk.runtime.fingerprints import files_fingerprint, files_in
from crwalk.runtime.provenance.own_modules import module_file, module_hashes
from crwalk.runtime.storage import digest, file_hash
from crwalk.settings.preset import Settings
from crwalk.settings.target import REVISION, Target
from crwalk.settings.target_source import map_targets, source_hash, target_modules

LATE_FILES = 8  # how many unread files may have come since an earlier release saw a folder


def data_aliases(
    settings: Settings, sources: SourcesRecord, records: Collection[Mapping[str, Any]]
) -> dict[str, str]:
    """From today's fingerprint of each local folder to the one that its stored results have."""
    names, aliases = ["videos", *settings.benchmarks], dict[str, str]()
    in_use = {sources.get(name).get("id") for name in names} | set(settings.report.notes)
    in_use |= {record.get("settings", {}).get("data") for record in records}
    for name in names:
        path = Path(settings.local.get(name, "")).expanduser()
        if name in settings.local and path.is_dir():
            if name == "videos":
                aliases |= _of_videos(path, sources, in_use)
            else:
                kind = benchmark_class(name, settings.layout_of(name))
                aliases |= _of_benchmark(path, kind, sources, in_use)
    given = [name for name in names if sources.get(name) and name not in settings.local]
    if given and not all("code" in record for record in records):  # and so counted every file
        log.warning(
            "If you gave folders on the command line, run this again with `--preset %s %s`.",
            settings.preset, " ".join(f"--set {name}=PATH" for name in given),
        )  # fmt: skip
    return {new: old for new, old in aliases.items() if new != old and new not in sources.aliases}


def code_aliases(
    settings: Settings, known: Mapping[str, str], records: Mapping[Path, Mapping[str, Any]]
) -> dict[str, str]:
    """Those releases followed fewer imports, and hashed no file that an argument names."""
    aliases = {}

    def of_target(target: Target, setting: str) -> Target:
        if REVISION not in target.root:
            earlier = digest(target_modules(target, setting, follow_path=False))
            aliases[source_hash(target, setting)] = earlier
        return target

    map_targets(of_target, settings)
    for name, baseline in settings.baselines.items():
        reference = settings.local.get(name) or baseline.weights or ""
        if is_reference(reference) and not is_hub_model(reference):
            scores = (
                record for file, record in records.items() if file.name.startswith(f"{name}.")
            )
            earlier = _of_reference(reference, with_imports=all("code" in each for each in scores))
            aliases[reference_fingerprint(reference)] = known.get(earlier, earlier)
    return {new: old for new, old in aliases.items() if new != old}


def _of_videos(path: Path, sources: SourcesRecord, in_use: set[str | None]) -> dict[str, str]:
    listing = list_videos(path)
    found = _fingerprints(path, video_files(path, listing))
    today = next(found)
    used = (f for f in chain([today], found) if {f, digest(f, "archives")} & in_use)
    earlier = sources.aliases.get(today) or next(used, today)
    # The first of them took either the videos of a folder or the archives at its top.
    plain = () if listing.found else archives_in(path)
    if tuple(listing.archives) != plain and sources.get("videos").get("id") == earlier:
        return {today: earlier, digest(earlier, "archives"): earlier}
    return {today: earlier}


def _of_benchmark(
    path: Path, kind: type[Benchmark], sources: SourcesRecord, in_use: set[str | None]
) -> dict[str, str]:
    root = kind.locate(path) if kind.roots(path) else path
    found = _fingerprints(root, benchmark_files(root, kind))
    today = next(found)
    earlier = sources.aliases.get(today) or next(
        (f for f in chain([today], found) if f in in_use), None
    )
    if isinstance(kind.layout, Target) and kind.roots(path):
        today = subclass_fingerprint(root, kind)
    is_taken = earlier in sources.aliases.values() and isinstance(kind.layout, Target)
    return {today: earlier} if earlier and not is_taken else {}


def _fingerprints(root: Path, read: Iterable[Path]) -> Iterator[str]:
    """Today's, and then those of all files, of which the newest may not have been there yet."""
    files, read = files_in(root), set(read)
    yield files_fingerprint(root, [file for file in files if file in read])
    unread = sorted(set(files) - read, key=lambda file: -file.stat().st_ctime_ns)
    for late in range(min(len(unread), LATE_FILES + 1)):
        yield files_fingerprint(root, [file for file in files if file not in unread[:late]])


def _of_reference(reference: str, with_imports: bool) -> str:
    """Every byte of the module's own file counted."""
    module, root = reference_module(reference)
    own = module_file(module, root)
    assert own
    others = {}
    if with_imports and not any(root.glob("*.dist-info")):
        hashes = module_hashes(module, root, follow_path=False)
        others = {name: found for name, found in hashes.items() if root / name != own}
    return digest(reference, digest(file_hash(own), others) if others else file_hash(own))
