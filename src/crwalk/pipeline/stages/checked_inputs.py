"""Check that the data and the weights that an evaluation reads are those that its key names."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.encoders.references import reference_fingerprint
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.files import benchmark_files, benchmark_fingerprint
from crwalk.report.skipped import write_skip_marker
from crwalk.runtime.errors import Damaged, InputError
from crwalk.runtime.fingerprints import fingerprint, unchanged
from crwalk.runtime.provenance.records import BENCHMARK_RECORD
from crwalk.runtime.storage import matches, try_record
from crwalk.settings.sources import Download

if TYPE_CHECKING:
    from crwalk.pipeline.assets import Asset


def checked_benchmark(
    kind: type[Benchmark], path: Path, expected: str
) -> AbstractContextManager[None]:
    files = benchmark_files(path, kind)
    return unchanged(path, files, lambda: benchmark_fingerprint(path, kind), expected)


@contextmanager
def checked_data(data: "Asset") -> Iterator[None]:
    path, expected = Path(data.find()), data.fingerprint
    if data.rule_outputs:
        record = try_record(path / BENCHMARK_RECORD, "provenance")
        if not record:  # an earlier release unpacked it
            yield
            return
        root, expected = data.kind.locate(path), record["fingerprint"]
        if benchmark_fingerprint(root, data.kind) != expected:
            raise InputError(
                f"{path} has been edited since it was unpacked. Delete it to unpack it again. "
                "To score the edited data, move it elsewhere and give its path under `local`."
            )
        path = root
    with checked_benchmark(data.kind, path, expected):
        yield


def checked_weights(weights: "Asset") -> AbstractContextManager[None]:
    """A trained model needs no check, since its scores record its hash and follow it."""
    location = weights.find()
    if weights.local:
        found = partial(fingerprint, weights.local)
        return unchanged(weights.local, [weights.local], found, weights.fingerprint)
    if weights.fingerprint:
        found = partial(reference_fingerprint, str(location))
        return unchanged(location, [], found, weights.fingerprint)
    if weights.origins and isinstance(origin := weights.origins[0], Download):
        return _checked_download(Path(location), origin)
    return nullcontext()


@contextmanager
def _checked_download(file: Path, origin: Download) -> Iterator[None]:
    if origin.checksum and matches(file, origin.checksum):
        yield
        return
    try:
        if origin.checksum:
            raise Damaged(f"{file} does not match its checksum.")
        yield
    except Damaged as error:
        # The marker goes when the run ends, so the next run fetches the file again.
        write_skip_marker(file, str(error).removesuffix("."))
        raise
