"""Evaluate an encoder on a benchmark: predict, score, and resume by video."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from crwalk.encoders.encoder import Encoder, Weights, load_encoder
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark
from crwalk.evaluation.benchmarks.metrics import Row
from crwalk.evaluation.benchmarks.submission import ZIP
from crwalk.evaluation.config import EvalConfig, protocols_for
from crwalk.evaluation.predict import run_video
from crwalk.evaluation.propagation.video import FeatureCache
from crwalk.evaluation.scoring import describe_scored, open_benchmark, summary
from crwalk.runtime.console import log, progress
from crwalk.runtime.devices import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import check_outside, entries
from crwalk.runtime.locks import ORPHAN_WAIT
from crwalk.runtime.privacy import public
from crwalk.runtime.provenance.code import environment
from crwalk.runtime.storage import (
    Location,
    digest,
    exclusive,
    files_hash,
    read_record,
    write_record,
    write_text,
)
from crwalk.runtime.temporary import remove
from crwalk.runtime.text import to_csv
from crwalk.settings.protocols import Choice

SCORES, TABLE, PROGRESS = "scores.json", "protocols.csv", ".progress"

# What to do with earlier results in the output folder. "refuse" and "resume" both go on with an
# equal evaluation, but only "resume" replaces a different one. "overwrite" always starts again.
Existing = Literal["refuse", "resume", "overwrite"]


def evaluate(
    benchmark: str,
    data: Location,
    weights: Weights | Encoder,
    out: Location,
    *,
    protocol: Choice | None = None,
    context: int | None = None,
    topk: int | None = None,
    radius: float | None = None,
    temperature: float | None = None,
    size: int | None = None,
    device: str = "auto",
    overwrite: bool = False,
) -> dict[str, Any]:
    """Propagate labels over a benchmark, write the predictions, and score them.

    A stopped evaluation resumes at the next video when it is started again.

    Args:
        benchmark: "davis", "jhmdb", "vip", or another name that docs/data.md lists.
        data: The benchmark's folder.
        weights: An encoder, or anything that `load_encoder` takes.
        out: The folder for the predictions and `scores.json`.
        protocol: "crw", the paper's and the default; "dino", "dinov3", "cropmae" or "vfs"; "all"
            for those five; or a row like theirs, as a mapping or a YAML file.
        context: Replaces the protocol's value, as do `topk`, `radius` and `temperature`.
        size: Replaces the short side of the encoder's input.
        device: As in `load_encoder`. An `Encoder` stays where it is.
        overwrite: Delete earlier results in `out`, and start again from the first video.

    Returns:
        As `score`, with the "protocol", and the settings and hashes under "provenance". For "all",
        one such result under each protocol's name, which is also its folder in `out`.
    """
    opened, out = open_benchmark(benchmark_class(benchmark), Path(data)), Path(out)
    check_outside(out, opened.root)
    changes = {"context": context, "topk": topk, "radius": radius, "temperature": temperature}
    rows = protocols_for(type(opened), protocol)
    chosen = {out / r.name if rows[1:] else out: r.changed(**changes, size=size) for r in rows}
    if rows[1:] and (out / PROGRESS).exists():
        raise InputError(f"{out} holds the results of one protocol. Choose another folder.")
    configs = {folder: EvalConfig.of(type(opened), row) for folder, row in chosen.items()}
    encoder = load_encoder(weights, device=device)
    records = run_evaluations(opened, encoder, configs, "overwrite" if overwrite else "refuse")
    found = {}
    for folder, record in zip(configs, records, strict=True):
        write_record(folder / SCORES, "scores", record)
        opened.finish(folder)
        about = {key: record[key] for key in ("protocol", "provenance")}
        found[folder.name] = summary(opened, record["results"][0]) | about
    if not rows[1:]:
        return found[out.name]
    lines = [{"protocol": s["protocol"], **s["global"], "data": s["data"]} for s in found.values()]
    write_text(out / TABLE, to_csv([list(lines[0]), *(list(line.values()) for line in lines)]))
    return found


def run_evaluations(
    data: Benchmark,
    encoder: Encoder | None,
    configs: Mapping[Path, EvalConfig],
    existing: Existing = "refuse",
) -> list[dict[str, Any]]:
    """Run each folder's evaluation, and return the contents of their score files."""
    data.require(data.videos, data.frames_path, "frames")
    files = dict.fromkeys(file for video in data.videos for file in data.files(video))
    identities = {out: _identity(data, encoder, config) for out, config in configs.items()}
    content, device = files_hash(files), describe(encoder.device) if encoder else "none"
    made_by = {out: environment(config.stage, device) for out, config in configs.items()}
    results = {out: [list[Row]() for _ in config.settings] for out, config in configs.items()}
    with ExitStack() as stack:
        for out, identity in identities.items():
            identity["data_sha256"] = content
            stack.enter_context(_reserved(data, out, identity, existing))
        advance = stack.enter_context(progress(f"Evaluating on {data.title}", len(data.videos)))
        for video in data.videos:
            # A video that other code scored is scored again.
            done = {
                out: out / PROGRESS / f"{digest(identity, video, made_by[out]['code'])}.json"
                for out, identity in identities.items()
            }
            left = {
                out: config
                for out, config in configs.items()
                if not (done[out].exists() and data.prediction_path(out, video).exists())
            }
            if left:
                for out, rows in zip(left, run_video(data, video, encoder, left), strict=True):
                    write_record(done[out], "scores", {"rows": rows})
            else:
                log.info("Resuming: %s is done already.", video)
            for out, path in done.items():
                for have, more in zip(
                    results[out], read_record(path, "scores")["rows"], strict=True
                ):
                    have += more
            advance(note=video)
    return [
        {
            "protocol": configs[out].protocol,
            "benchmark": data.name,
            "data": describe_scored(data, results[out][0]),
            "synthetic": data.synthetic,
            "provenance": identity | made_by[out],
            "results": results[out],
        }
        for out, identity in identities.items()
    ]


def _identity(data: Benchmark, encoder: Encoder | None, config: EvalConfig) -> dict[str, Any]:
    identity: dict[str, Any] = {
        "trial": public(config.identity()),
        "temperature": encoder and (config.propagation.temperature or encoder.temperature),
        "weights_sha256": encoder and encoder.sha256,
    }
    if encoder and not encoder.is_resnet:
        # No hash of weights covers what the user's code does, but its first features do.
        features = FeatureCache(encoder)(next(data.frames(data.videos[0])), config.with_size)
        identity["features_sha256"] = hashlib.sha256(features.cpu().numpy().tobytes()).hexdigest()
    return identity


@contextmanager
def _reserved(
    data: Benchmark, out: Path, identity: dict[str, Any], existing: Existing
) -> Iterator[None]:
    marker = out / PROGRESS / "provenance.json"
    is_ours = marker.exists() and read_record(marker, "provenance")["identity"] == identity
    if not is_ours and existing == "refuse" and out.exists() and entries(out):
        raise InputError(f"{out} holds other results. Choose another folder, or pass --overwrite.")
    with exclusive(out / PROGRESS, wait=ORPHAN_WAIT if existing == "resume" else 0):
        if not is_ours or existing == "overwrite":
            # All go first, so that a stopped run cannot leave a mix of old and new predictions.
            predictions = (data.prediction_path(out, video) for video in data.videos)
            for stale in (out / SCORES, out / ZIP, *(out / PROGRESS).glob("*.json"), *predictions):
                remove(stale)
            write_record(marker, "provenance", {"identity": identity})
        yield
