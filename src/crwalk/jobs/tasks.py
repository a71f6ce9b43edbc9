"""The function that each rule calls. Imports wait until a job runs, so that planning is quick."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from crwalk.benchmarks import kind_of
from crwalk.data.archives import unpack
from crwalk.experiments.evaluations import Evaluation
from crwalk.experiments.places import Places
from crwalk.experiments.supply import Part, Supplied
from crwalk.jobs.launch import processes
from crwalk.jobs.optional import attempt
from crwalk.report.study import Study
from crwalk.runtime.console import let_threads_sleep
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic, copy, digest, read_record, write_record, write_text
from crwalk.settings import Download, Synthetic
from crwalk.training.run import Run
from crwalk.training.torchrun import torchrun

if TYPE_CHECKING:
    from crwalk.benchmarks.base import Benchmark
    from crwalk.model.encoder import Encoder

CURVE_POINTS = 200


def generate(source: str, settings: Synthetic | None, archive: Path) -> None:
    from crwalk.data import synthetic

    assert settings
    synthetic.generate(source, settings, archive)


def download(wanted: Supplied, out: Path) -> None:
    [origin] = wanted.generated or wanted.origins
    attempt(partial(_fetch, origin, out, wanted.advice), out, [], wanted.optional)


def download_replacements(url: str, out: Path, places: Places) -> None:
    advice = "To go without, set sources.videos.replacements to null."
    _unpack_all([Download(url=url)], out, places.downloads, advice)


def download_benchmark(wanted: Supplied, out: Path, places: Places) -> None:
    files = wanted.generated or wanted.origins
    work = partial(_unpack_all, files, out, places.downloads, wanted.advice, wanted.source)
    attempt(work, out, [], wanted.optional)


def _fetch(origin: Download | Path, out: Path, advice: str) -> None:
    from crwalk.data.download import download

    if isinstance(origin, Path):
        copy(origin, out)
    else:
        download(str(origin.url), out, origin.checksum, advice)


def _unpack_all(
    files: Sequence[Download | Path], out: Path, downloads: Path, advice: str, benchmark: str = ""
) -> None:
    """Unpack into one folder. Downloads are kept until that has worked."""
    fetched = {
        file: downloads / f"{out.name}-{digest(file.url)}"
        for file in files
        if isinstance(file, Download)
    }
    for file, path in fetched.items():
        if not path.exists():
            _fetch(file, path, advice)
    with atomic(out) as folder:
        for archive in (*fetched.values(), *(file for file in files if isinstance(file, Path))):
            unpack(archive, folder)
        if benchmark:
            kind_of(benchmark).locate(folder)
    for path in fetched.values():
        path.unlink()


def resample(part: Part, out: Path) -> None:
    from crwalk.data.resample import resample_source

    videos = Path(part.videos.find())
    resample_source(videos, out, part.rates, part.shards, part.share, *part.replacements)


def train(run: Run) -> None:
    """In this process, or through torchrun where the job has several GPUs."""
    if run.recipe.train.batch_norm == "per_process" and processes() != run.compute.gpus:
        raise InputError(
            f"{run.name} got {processes()} GPUs, but its key is for compute.gpus: "
            f"{run.compute.gpus}, and batch_norm: per_process depends on it. Set that in its place."
        )
    if processes() > 1:
        return torchrun(run, processes())
    from crwalk.training import loop

    return loop.train(run)


def shorten_log(log: Path, provenance: Path, out: Path) -> None:
    header, *rows = (line.split(",") for line in log.read_text().splitlines())
    rows = rows[:: -(1 + (len(rows) - 1) // CURVE_POINTS)][::-1]  # always with the last
    short = {name: [float(row[i]) for row in rows] for i, name in enumerate(header)}
    write_record(out, "provenance", read_record(provenance, "provenance") | {"log": short})


def evaluate(evaluation: Evaluation, out: Path, places: Places) -> None:
    def score(data: "Benchmark", encoder: "Encoder | None") -> None:
        from crwalk.benchmarks.evaluation import run_trials

        trials = {places.predictions / out.stem: evaluation.trial}
        [record] = run_trials(data, encoder, trials, overwrite=True)
        write_record(out, "scores", {"protocol": evaluation.protocol} | record)

    _with_encoder(score, evaluation, evaluation.trial.videos, out)


def draw_example(evaluation: Evaluation, out: Path) -> None:
    def draw(data: "Benchmark", encoder: "Encoder | None") -> None:
        from crwalk.benchmarks.examples import write_strip

        write_strip(data, encoder, evaluation.trial, out)

    _with_encoder(draw, evaluation, 1, out)


def _with_encoder(
    use: Callable[["Benchmark", "Encoder | None"], None],
    evaluation: Evaluation,
    videos: int | None,
    out: Path,
) -> None:
    model, device = evaluation.model, evaluation.device

    def work() -> None:
        if not evaluation.trial.adapt:  # which trains, and gains from threads that spin
            let_threads_sleep()
        from crwalk.benchmarks.scoring import open_benchmark
        from crwalk.model.encoder import load_encoder, untrained
        from crwalk.model.phi import Spec

        data = open_benchmark(evaluation.trial.benchmark, Path(evaluation.benchmark.find()), videos)
        encoder = None  # which copies the first frame's labels
        if model.weights:
            encoder = load_encoder(str(model.weights.find()), device=device)
            encoder.temperature = model.temperature or encoder.temperature
        elif model.untrained:
            encoder = untrained(Spec.of(model.untrained[0]), model.untrained[1], device)
        use(data, encoder)

    is_optional = bool(model.weights and model.weights.optional)
    attempt(work, out, evaluation.weights + evaluation.data, is_optional)


def report(part: str, study: Study, stamp: Path) -> None:
    """Build the tables, the figures or the page."""
    # An old stamp would vouch for the new files once the settings changed back.
    for old in stamp.parent.glob(f"{part}-*"):
        old.unlink()
    import_module(f"crwalk.report.{part}").build(study, stamp.parents[1])
    write_text(stamp, "")
