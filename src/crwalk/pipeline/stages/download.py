"""Download videos, weights and benchmarks."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from crwalk.data.download import fetch, fetch_and_unpack
from crwalk.evaluation.files import benchmark_fingerprint
from crwalk.pipeline.assets import Asset
from crwalk.pipeline.paths import Paths
from crwalk.pipeline.stages.checked_inputs import checked_benchmark
from crwalk.pipeline.stages.hub_commits import pinned_location
from crwalk.report.skipped import run_or_skip
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.records import BENCHMARK_RECORD, record_data
from crwalk.settings.sources import Download


def download(asset: Asset, out: Path) -> None:
    [origin] = asset.generated or asset.origins
    work = partial(fetch, origin, out, asset.advice, is_archive=asset.source == "videos")
    run_or_skip(work, out, [], asset.optional)


def download_replacements(url: str, out: Path, paths: Paths) -> None:
    advice = "To go without, set sources.videos.replacements to null."
    fetch_and_unpack([Download(url=url)], out, paths.downloads, advice)


def download_benchmark(asset: Asset, out: Path, paths: Paths) -> None:
    checks = ExitStack()

    def record(folder: Path) -> None:
        checks.close()  # before the folder gets its name
        root = asset.kind.locate(folder)
        fingerprint = benchmark_fingerprint(root, asset.kind)
        stages = ["generate"] if asset.generated else []
        record_data(folder / BENCHMARK_RECORD, stages, fingerprint=fingerprint)

    def work() -> None:
        files = asset.generated or asset.origins
        fetch_and_unpack(files, out, paths.downloads, asset.advice, record)

    if asset.local:
        checks.enter_context(checked_benchmark(asset.kind, asset.local, asset.fingerprint))
    run_or_skip(work, out, [], asset.optional)


def fetch_hub_models(models: Sequence[Asset]) -> None:
    """Loading a model once leaves all that it needs in the cache, for nodes with no network."""
    from crwalk.encoders.encoder import load_encoder

    for model in models:
        try:
            load_encoder(pinned_location(model), device="cpu")
        except InputError as error:
            log.warning("Not fetched: %s", error)
