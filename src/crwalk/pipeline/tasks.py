"""The function that each rule calls. Imports wait until a job runs, so that planning is quick."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.benchmarks import benchmark_class
from crwalk.data.download import fetch, fetch_and_unpack
from crwalk.data.local import read_share
from crwalk.pipeline.assets import Asset, Part
from crwalk.pipeline.evaluations import Evaluation
from crwalk.pipeline.paths import Paths
from crwalk.report.skipped import run_or_skip
from crwalk.report.study import Study
from crwalk.runtime.console import use_passive_waiting
from crwalk.runtime.errors import InputError
from crwalk.runtime.processes import processes
from crwalk.runtime.storage import read_record, write_record, write_text
from crwalk.settings import Download, Synthetic
from crwalk.training.job import TrainJob
from crwalk.training.torchrun import train_in_processes

if TYPE_CHECKING:
    from crwalk.benchmarks.base import Benchmark
    from crwalk.encoders.encoder import Encoder

CURVE_POINTS = 200


def generate(source: str, settings: Synthetic | None, archive: Path) -> None:
    from crwalk.data import synthetic

    assert settings
    synthetic.generate(source, settings, archive)


def download(asset: Asset, out: Path) -> None:
    [origin] = asset.generated or asset.origins
    run_or_skip(partial(fetch, origin, out, asset.advice), out, [], asset.optional)


def download_replacements(url: str, out: Path, paths: Paths) -> None:
    advice = "To go without, set sources.videos.replacements to null."
    fetch_and_unpack([Download(url=url)], out, paths.downloads, advice)


def download_benchmark(asset: Asset, out: Path, paths: Paths) -> None:
    files, check = asset.generated or asset.origins, benchmark_class(asset.source).locate
    work = partial(fetch_and_unpack, files, out, paths.downloads, asset.advice, check)
    run_or_skip(work, out, [], asset.optional)


def resample(part: Part, out: Path) -> None:
    from crwalk.data.resample import resample_source

    videos = Path(part.videos.find())
    unpacked = part.survey and read_share(*part.survey, part.share)
    resample_source(videos, out, part.rates, part.shards, unpacked, *part.replacements)


def train(run: TrainJob) -> None:
    if run.config.train.batch_norm == "per_process" and processes() != run.compute.gpus:
        raise InputError(
            f"{run.name} got {processes()} GPUs, but compute.gpus is {run.compute.gpus}. With "
            "batch_norm: per_process the weights depend on that number, so change the setting."
        )
    train_in_processes(run, processes())


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = (line.split(",") for line in log.read_text().splitlines())
    rows = rows[:: -(1 + (len(rows) - 1) // CURVE_POINTS)][::-1]  # always with the last
    short = {name: [float(row[i]) for row in rows] for i, name in enumerate(header)}
    write_record(out, "provenance", read_record(provenance, "provenance") | {"log": short})


def evaluate(evaluation: Evaluation, out: Path, paths: Paths) -> None:
    def score(data: "Benchmark", encoder: "Encoder | None") -> None:
        from crwalk.benchmarks.evaluation import run_evaluations

        configs = {paths.predictions / out.stem: evaluation.config}
        [record] = run_evaluations(data, encoder, configs, existing="resume")
        write_record(out, "scores", record)

    _with_encoder(score, evaluation, evaluation.config.videos, out)


def draw_example(evaluation: Evaluation, out: Path) -> None:
    def draw(data: "Benchmark", encoder: "Encoder | None") -> None:
        from crwalk.benchmarks.examples import write_strip

        write_strip(data, encoder, evaluation.config, out)

    _with_encoder(draw, evaluation, 1, out)


def _with_encoder(
    use: Callable[["Benchmark", "Encoder | None"], None],
    evaluation: Evaluation,
    videos: int | None,
    out: Path,
) -> None:
    model, device = evaluation.model, evaluation.device

    def work() -> None:
        if not evaluation.config.adapt:  # which trains, and gains from threads that spin
            use_passive_waiting()
        from crwalk.benchmarks.scoring import open_benchmark
        from crwalk.encoders.encoder import load_encoder, untrained
        from crwalk.encoders.node_encoder import EncoderConfig

        data = open_benchmark(
            evaluation.config.benchmark, Path(evaluation.benchmark.find()), videos
        )
        encoder = None  # which copies the first frame's labels
        if model.weights:
            encoder = load_encoder(str(model.weights.find()), device=device)
            encoder.temperature = model.temperature or encoder.temperature
        elif model.untrained:
            encoder = untrained(EncoderConfig.of(model.untrained[0]), model.untrained[1], device)
        use(data, encoder)

    is_optional = bool(model.weights and model.weights.optional)
    run_or_skip(work, out, evaluation.weights + evaluation.data, is_optional)


def report(part: str, study: Study, stamp: Path) -> None:
    """Build the tables, the figures or the page."""
    # An old stamp would vouch for the new files once the settings changed back.
    for old in stamp.parent.glob(f"{part}-*"):
        old.unlink()
    import_module(f"crwalk.report.{part}").build(study, stamp.parents[1])
    write_text(stamp, "")
