"""Evaluate an encoder on a benchmark, or score predictions made elsewhere."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crwalk.benchmarks.base import Benchmark
from crwalk.benchmarks.davis import Davis
from crwalk.benchmarks.jhmdb import Jhmdb
from crwalk.benchmarks.layout import LAYOUTS, describe
from crwalk.benchmarks.metrics import DAVIS_FIELDS, Row, summarise, totals_by_video
from crwalk.benchmarks.predict import run_video, score_video
from crwalk.benchmarks.trial import Trial
from crwalk.benchmarks.vip import Vip
from crwalk.console import log, progress
from crwalk.devices import describe as describe_device
from crwalk.errors import InputError, did_you_mean
from crwalk.media.folders import check_outside, entries
from crwalk.media.images import resize
from crwalk.model.custom import Custom
from crwalk.model.encoder import Encoder, Weights, load_encoder
from crwalk.propagation.propagator import checked
from crwalk.provenance import environment
from crwalk.settings import Evaluate
from crwalk.storage import digest, exclusive, files_hash, read_record, remove, write_record

BENCHMARKS: dict[str, type[Benchmark]] = {"davis": Davis, "jhmdb": Jhmdb, "vip": Vip}
SCORES, PROGRESS = "scores.json", ".progress"

Location = str | os.PathLike[str]


def evaluate(
    benchmark: str,
    data: Location,
    weights: Weights | Encoder,
    out: Location,
    *,
    context: int | None = None,
    topk: int | None = None,
    radius: float | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Propagate labels over a benchmark, write the predictions, and score them.

    A stopped evaluation resumes at the next video when it is started again.

    Args:
        benchmark: "davis", "jhmdb" or "vip".
        data: The benchmark's folder.
        weights: An encoder, or anything that `load_encoder` takes.
        out: The folder for the predictions and `scores.json`.
        context: Replaces the paper's value for this benchmark, as do `topk` and `radius`.
        overwrite: Replace another evaluation's results in `out`.

    Returns:
        As `score`, and the settings and hashes under "provenance".
    """
    opened = open_benchmark(benchmark, Path(data))
    check_outside(Path(out), opened.root)
    protocol = getattr(Evaluate(), benchmark)
    given = {"context": context, "topk": topk, "radius": radius}
    changes = {name: value for name, value in given.items() if value is not None}
    setting = checked(**protocol.propagation.model_dump() | changes)
    trial = Trial(benchmark=benchmark, settings=(setting,), size=protocol.size)
    record = run_trial(opened, load_encoder(weights), trial, Path(out), overwrite)
    write_record(Path(out) / SCORES, "scores", record)
    return _summary(opened, record["results"][0]) | {"provenance": record["provenance"]}


def score(benchmark: str, data: Location, predictions: Location) -> dict[str, Any]:
    """Score a folder of predictions, laid out as `evaluate` writes them.

    Returns:
        "global": the benchmark's figures, from 0 to 1. "objects": the same for each DAVIS object,
        JHMDB clip or VIP video. "data": what was scored, such as "DAVIS, 10 of 30 videos".
    """
    opened = open_benchmark(benchmark, Path(data))
    folder = _find_predictions(opened, Path(predictions))
    opened.require(opened.videos, lambda v: opened.prediction_path(folder, v), "predictions")
    rows: list[Row] = []
    with progress(f"Scoring {LAYOUTS[benchmark].title}", len(opened.videos)) as advance:
        for video in opened.videos:
            frames = opened.predictions(opened.prediction_path(folder, video), video)
            rows += score_video(opened, video, ([frame] for frame in frames))[0]
            advance()
    return _summary(opened, rows)


def open_benchmark(name: str, folder: Path, limit: int | None = None) -> Benchmark:
    if name not in BENCHMARKS:
        raise InputError(f"Unknown benchmark '{name}'. {did_you_mean(name, BENCHMARKS)}")
    return BENCHMARKS[name](folder, limit)


def run_trial(
    data: Benchmark, encoder: Encoder | None, trial: Trial, out: Path, overwrite: bool
) -> dict[str, Any]:
    """The content of a scores file. Videos that an earlier call finished are not done again."""
    data.require(data.videos, data.frames_path, "frames")
    identity = {
        "trial": trial.model_dump(mode="json"),
        "temperature": encoder and encoder.temperature,
        "weights_sha256": encoder and encoder.sha256,
        "data_sha256": files_hash(file for video in data.videos for file in data.files(video)),
    }
    if encoder and isinstance(encoder.network, Custom):
        # No hash of weights covers what the user's code does, but its first features do.
        frame = next(data.frames(data.videos[0]))
        features = encoder.encode(resize(frame, trial.size, trial.size) if trial.size else frame)
        identity["features_sha256"] = hashlib.sha256(features.cpu().numpy().tobytes()).hexdigest()
    results: list[list[Row]] = [[] for _ in trial.settings]
    title = f"Evaluating on {LAYOUTS[data.name].title}"
    with _claimed(data, out, identity, overwrite), progress(title, len(data.videos)) as advance:
        for video in data.videos:
            done = out / PROGRESS / f"{digest(identity, video)}.json"
            if done.exists() and data.prediction_path(out, video).exists():
                log.info("Resuming: %s is done already.", video)
            else:
                write_record(done, "scores", {"rows": run_video(data, video, encoder, trial, out)})
            for rows, more in zip(results, read_record(done, "scores")["rows"], strict=True):
                rows += more
            advance(note=video)
    device = describe_device(encoder.device) if encoder else "none"
    return {
        "benchmark": data.name,
        "data": describe(data.name, len(data.videos), data.synthetic),
        "synthetic": data.synthetic,
        "provenance": identity | environment(device),
        "results": results,
    }


@contextmanager
def _claimed(
    data: Benchmark, out: Path, identity: dict[str, Any], overwrite: bool
) -> Iterator[None]:
    claim = out / PROGRESS / "provenance.json"
    is_ours = claim.exists() and read_record(claim, "provenance")["identity"] == identity
    if not (is_ours or overwrite) and out.exists() and entries(out):
        raise InputError(f"{out} holds other results. Choose another folder, or pass --overwrite.")
    with exclusive(out / PROGRESS):
        if not is_ours:
            # All go first, so that a stopped run cannot leave a mix of old and new predictions.
            predictions = (data.prediction_path(out, video) for video in data.videos)
            for stale in (out / SCORES, *(out / PROGRESS).glob("*.json"), *predictions):
                remove(stale)
            write_record(claim, "provenance", {"identity": identity})
        yield


def _find_predictions(data: Benchmark, folder: Path) -> Path:
    """Unpacking an archive of predictions tends to add a level."""
    if not folder.is_dir():
        raise InputError(f"The folder {folder} is missing.")
    holding = [
        candidate
        for candidate in (folder, *entries(folder))
        if any(data.prediction_path(candidate, video).exists() for video in data.videos)
    ]
    return holding[0] if len(holding) == 1 else folder


def _summary(data: Benchmark, rows: list[Row]) -> dict[str, Any]:
    if data.name == "davis":
        objects = {f"{r['video']}_{r['object']}": {f: r[f] for f in DAVIS_FIELDS} for r in rows}
    else:
        objects = {row["video"]: summarise(data.name, [row]) for row in rows}
    summary = {
        "global": summarise(data.name, rows),
        "objects": objects,
        "data": describe(data.name, len(data.videos), data.synthetic),
    }
    if data.name == "vip":
        both, either = sum(totals_by_video("vip", rows).values())  # type: ignore[misc]
        summary["classes"] = {str(i): both[i] / union for i, union in enumerate(either) if union}
    return summary
