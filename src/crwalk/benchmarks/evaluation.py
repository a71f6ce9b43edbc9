"""Evaluate an encoder on a benchmark: predict, score, and resume by video."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crwalk.benchmarks.base import Benchmark
from crwalk.benchmarks.layout import LAYOUTS, describe
from crwalk.benchmarks.metrics import Row
from crwalk.benchmarks.predict import run_video
from crwalk.benchmarks.scoring import open_benchmark, summary
from crwalk.benchmarks.trial import Trial
from crwalk.console import log, progress
from crwalk.devices import describe as describe_device
from crwalk.errors import InputError
from crwalk.media.folders import check_outside, entries
from crwalk.media.images import resize
from crwalk.model.custom import Custom
from crwalk.model.encoder import Encoder, Weights, load_encoder
from crwalk.model.phi import Phi
from crwalk.propagation.propagator import checked
from crwalk.provenance import environment
from crwalk.settings import Evaluate
from crwalk.storage import (
    Location,
    digest,
    exclusive,
    files_hash,
    read_record,
    remove,
    write_record,
)

SCORES, PROGRESS = "scores.json", ".progress"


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
    return summary(opened, record["results"][0]) | {"provenance": record["provenance"]}


def run_trial(
    data: Benchmark, encoder: Encoder | None, trial: Trial, out: Path, overwrite: bool
) -> dict[str, Any]:
    """The content of a scores file. Videos that an earlier call finished are not done again."""
    data.require(data.videos, data.frames_path, "frames")
    identity: dict[str, Any] = {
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
    if encoder and isinstance(encoder.network, Phi) and encoder.network.spec.colour != "rgb":
        # Predictions of early releases, which normalised it wrongly, must not be resumed.
        identity["input_mean"] = list(encoder.network.spec.mean)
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
