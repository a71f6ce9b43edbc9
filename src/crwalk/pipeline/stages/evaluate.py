"""Score one encoder on one benchmark."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crwalk.evaluation.benchmarks.submission import ZIP
from crwalk.pipeline.stages.checked_inputs import checked_data, checked_weights
from crwalk.pipeline.stages.hub_commits import hub_commit, pinned_location
from crwalk.report.skipped import run_or_skip
from crwalk.runtime.console import use_passive_waiting
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.code import environment
from crwalk.runtime.provenance.records import BENCHMARK_RECORD
from crwalk.runtime.storage import try_record, write_record
from crwalk.runtime.temporary import remove

if TYPE_CHECKING:
    from crwalk.encoders.encoder import Encoder
    from crwalk.evaluation.benchmarks.base import Benchmark
    from crwalk.pipeline.evaluations import Evaluation, Model
    from crwalk.pipeline.paths import Paths


def evaluate(evaluation: "Evaluation", out: Path, paths: "Paths") -> None:
    def work() -> None:
        with opened(evaluation, evaluation.config.videos) as (data, encoder):
            from crwalk.evaluation.loop import PROGRESS, run_evaluations

            folder = paths.predictions / out.stem
            [record] = run_evaluations(data, encoder, {folder: evaluation.config}, "resume")
            data.finish(folder)
            remove(folder / PROGRESS)  # so that a deleted or forced score is made again
        record["provenance"]["code"] += data_code(evaluation)
        if (weights := evaluation.model.weights) and (commit := hub_commit(weights)):
            record["provenance"]["hub_commit"] = commit
        if (folder / ZIP).exists():
            record["submission"] = (folder / ZIP).as_posix()
        write_record(out, "scores", record)

    task = partial(_score_predictions, evaluation, out) if evaluation.model.predictions else work
    run_or_skip(task, out, evaluation.weights + evaluation.data, evaluation.is_optional)


def _score_predictions(evaluation: "Evaluation", out: Path) -> None:
    from crwalk.evaluation.scoring import describe_scored, find_predictions, score_videos

    predictions = evaluation.model.predictions
    assert predictions
    with opened(evaluation, evaluation.config.videos) as (data, _), checked_weights(predictions):
        rows = score_videos(data, find_predictions(data, Path(predictions.find())))
    provenance = environment("evaluate", "none")
    provenance["predictions"] = predictions.fingerprint
    provenance["code"] += data_code(evaluation)
    record = {
        "protocol": "none",
        "benchmark": data.name,
        "data": describe_scored(data, rows),
        "synthetic": data.synthetic,
        "provenance": provenance,
        "results": [rows],
    }
    write_record(out, "scores", record)


@contextmanager
def opened(
    evaluation: "Evaluation", videos: int | None
) -> Iterator[tuple["Benchmark", "Encoder | None"]]:
    """Without an encoder, the first frame's labels are copied."""
    if not evaluation.config.adapt:  # which trains, and gains from threads that spin
        use_passive_waiting()
    from crwalk.evaluation.scoring import open_benchmark

    data = open_benchmark(evaluation.config.kind, Path(evaluation.benchmark.find()), videos)
    with checked_data(evaluation.benchmark):
        yield data, _load(evaluation.model, evaluation.device)


def data_code(evaluation: "Evaluation") -> list[dict[str, Any]]:
    """The code that generated the benchmark, if any did."""
    records = (try_record(folder / BENCHMARK_RECORD, "provenance") for folder in evaluation.data)
    return [code for record in records if record for code in record["code"]]


def _load(model: "Model", device: str) -> "Encoder | None":
    from crwalk.encoders.encoder import load_encoder, untrained
    from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder

    encoder = None
    if model.weights:
        backbone = model.network.backbone if model.network else None
        with checked_weights(model.weights):
            encoder = load_encoder(pinned_location(model.weights), device=device, backbone=backbone)
        encoder.temperature = model.temperature or encoder.temperature
        if model.surround:
            _add_surround(encoder, model.surround, model.weights.source)
    if not model.untrained:
        return encoder
    train, seed = model.untrained
    if not encoder:
        return untrained(EncoderConfig.of(train), seed, device)
    # The starting weights of the main run, which decide its architecture.
    if not isinstance(encoder.network, NodeEncoder):
        raise InputError(f"Training cannot start from {train.init}, which is no ResNet.")
    return untrained(encoder.network.config.replace(temperature=train.temperature), seed, device)


def _add_surround(encoder: "Encoder", reach: int, baseline: str) -> None:
    from crwalk.encoders.node_encoder import NodeEncoder

    if not isinstance(encoder.network, NodeEncoder):
        raise InputError(f"baselines.{baseline}.surround needs a ResNet, or weights of crwalk's.")
    config = encoder.network.config
    network = config.network.replace(surround=reach, add_surround=True)
    encoder.network.config = config.replace(network=network)
