"""The work of each rule. Imports wait until a job runs, so that planning stays quick."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from crwalk.benchmarks import kind_of
from crwalk.benchmarks.trial import Trial
from crwalk.data.archives import unpack
from crwalk.errors import InputError
from crwalk.report.study import Study
from crwalk.settings import Download, Shards, Synthetic, Train
from crwalk.storage import atomic, copy, digest, read_record, write_record, write_text
from crwalk.training.run import LOG, PROVENANCE, Run

if TYPE_CHECKING:
    from crwalk.model.encoder import Encoder

CURVE_POINTS = 200

Load = Callable[[str], "Encoder | None"]


def refusal(message: str) -> Callable[..., Any]:
    """Stands for work that cannot be done, which is no error until it is needed."""
    return partial(_refuse, message)


def _refuse(message: str, *_: object) -> NoReturn:
    raise InputError(message)


def generate(source: str, settings: Synthetic, archive: Path) -> None:
    from crwalk.data import synthetic

    synthetic.generate(source, settings, archive)


def fetch(origin: Download | Path, out: Path, advice: str) -> None:
    from crwalk.data.download import download

    if isinstance(origin, Path):
        copy(origin, out)
    else:
        download(str(origin.url), out, origin.checksum, advice)


def unpack_all(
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
            fetch(file, path, advice)
    with atomic(out) as folder:
        for archive in (*fetched.values(), *(file for file in files if isinstance(file, Path))):
            unpack(archive, folder)
        if benchmark:
            kind_of(benchmark).locate(folder)
    for path in fetched.values():
        path.unlink()


def resample(
    source: Path,
    out: Path,
    rates: Sequence[float],
    shards: Shards,
    part: tuple[int, int],
    replacements: Path | None = None,
) -> None:
    from crwalk.data.resample import resample_source

    resample_source(source, out, rates, shards, part, replacements)


def train(run: Run) -> None:
    """In this process, or through torchrun where the job has several GPUs."""
    from crwalk.experiments.launch import processes, torchrun

    if run.recipe.train.batch_norm == "per_process" and processes() != run.compute.gpus:
        raise InputError(
            f"{run.name} got {processes()} GPUs, but its key is for compute.gpus: "
            f"{run.compute.gpus}, and batch_norm: per_process depends on it. Set that in its place."
        )
    if processes() > 1:
        return torchrun(run, processes())
    from crwalk.training import loop

    return loop.train(run)


def curve(model: Path, out: Path) -> None:
    """A short copy of the training log beside the scores, so that a report needs no model."""
    header, *rows = (line.split(",") for line in (model / LOG).read_text().splitlines())
    rows = rows[:: -(1 + (len(rows) - 1) // CURVE_POINTS)][::-1]  # always with the last
    log = {name: [float(row[i]) for row in rows] for i, name in enumerate(header)}
    write_record(out, "provenance", read_record(model / PROVENANCE, "provenance") | {"log": log})


def no_encoder(device: str) -> None:
    """Stands for copying the first frame's labels."""


def untrained(train: Train, seed: int, device: str) -> "Encoder":
    from crwalk.model import encoder, phi

    return encoder.untrained(phi.Spec.of(train), seed, device)


def load(weights: str, device: str) -> "Encoder":
    from crwalk.model.encoder import load_encoder

    return load_encoder(weights, device=device)


def evaluate(
    load: Load, device: str, data: Path, trial: Trial, out: Path, predictions: Path, protocol: str
) -> None:
    from crwalk.benchmarks.evaluation import run_trials
    from crwalk.benchmarks.scoring import open_benchmark

    benchmark = open_benchmark(trial.benchmark, data, trial.videos)
    [record] = run_trials(benchmark, load(device), {predictions: trial}, overwrite=True)
    write_record(out, "scores", {"protocol": protocol} | record)


def example(load: Load, device: str, data: Path, trial: Trial, out: Path) -> None:
    from crwalk.benchmarks.examples import write_strip
    from crwalk.benchmarks.scoring import open_benchmark

    write_strip(open_benchmark(trial.benchmark, data, 1), load(device), trial, out)


def report(rule: str, study: Study, folder: Path, stamp: Path) -> None:
    # An old stamp would vouch for the new files once the settings changed back.
    for old in stamp.parent.glob(f"{rule}-*"):
        old.unlink()
    import_module(f"crwalk.report.{rule}").build(study, folder)
    write_text(stamp, "")
