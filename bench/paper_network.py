"""The paper's ResNet-18 by the released recipe, with and without edge dropout, for a few minutes.

Each option adds a stage, and finished work in FOLDER is kept. So the videos can be resampled here,
the networks trained on a GPU elsewhere, and their weights scored here again.
"""

import argparse
import json
import time
from itertools import count
from pathlib import Path

from torch.utils.data import DataLoader

import crwalk
from bench.record import ROOT
from crwalk.data.resample import resample_source
from crwalk.data.shards import shard_files
from crwalk.encoders.encoder import untrained
from crwalk.encoders.node_encoder import EVAL_STAGES, EncoderConfig, NodeEncoder
from crwalk.encoders.weights import read_safetensors, save_weights
from crwalk.runtime.console import log, set_up_logging
from crwalk.runtime.devices import choose_device
from crwalk.runtime.errors import InputError, exit_on_error
from crwalk.runtime.storage import copy, file_hash, read_record, write_text
from crwalk.settings.params import load_settings, parse_assignments
from crwalk.settings.preset import Settings
from crwalk.settings.training import Train
from crwalk.training import loop
from crwalk.training.batches import Batches
from crwalk.training.job import LOG, MODEL, PROVENANCE, TrainConfig, TrainJob
from crwalk.training.state import TrainState

RUNS = {"with_dropout": "With edge dropout", "without_dropout": "Without edge dropout"}
HEADLINES = {"davis": "J&F-Mean", "jhmdb": "PCK@0.1"}
TIMED_SECONDS, SEED = 5, 0


def shard_of(folder: Path, settings: Settings) -> Path:
    return folder / "shards" / f"{settings.shards.rate(settings.runs['main']):g}fps.shard"


def resample(folder: Path, videos: Path, settings: Settings) -> None:
    if not (shard := shard_of(folder, settings)).exists():
        rate = settings.shards.rate(settings.runs["main"])
        resample_source(videos, shard_files(shard.parent, [rate]), settings.shards)
    log.info("%s has %.1f MiB.", shard, shard.stat().st_size / 2**20)


def seconds_per_step(train: Train, shard: Path, settings: Settings) -> float:
    """With its loading, and after the first steps, which compile."""
    compute, batches = settings.compute, Batches([shard], train, settings.shards, SEED)
    state = TrainState(train, SEED, choose_device(compute.device), compute)
    workers = compute.workers if state.device.type == "cuda" else 0
    stream = iter(DataLoader(batches, batch_size=None, sampler=count(), num_workers=workers))
    for _ in range(2):
        state.update(next(stream))["loss"].cpu()
    start, first = time.perf_counter(), state.step
    while (seconds := time.perf_counter() - start) < TIMED_SECONDS:
        state.update(next(stream))["loss"].cpu()
    return seconds / (state.step - first)


def train_both(folder: Path, minutes: float, settings: Settings) -> None:
    """The steps are counted once and kept, since the schedule depends on them."""
    train, shard, steps = settings.runs["main"], shard_of(folder, settings), folder / "steps.json"
    if not shard.exists():
        raise InputError(f"{shard} does not exist. Give --videos.")
    if not steps.exists():
        each = 60 * minutes / len(RUNS) / seconds_per_step(train, shard, settings)
        write_text(steps, json.dumps(max(1, int(each))))
    train = train.replace(steps=json.loads(steps.read_text()))
    for name, dropout in zip(RUNS, (train.edge_dropout, 0.0), strict=True):
        config = TrainConfig(
            train=train.replace(edge_dropout=dropout),
            shards=settings.shards,
            data=file_hash(shard),
            seed=SEED,
            snapshots=0,
        )
        run = TrainJob(
            name=name,
            config=config,
            compute=settings.compute,
            shard_files=(shard,),
            workdir=folder / "runs" / name / "scratch",
            out=folder / "runs" / name,
        )
        loop.train(run)
        export(run.out, folder / "trained" / name)


def export(run: Path, stem: Path) -> None:
    """Only the stages that labels are propagated on, which are a quarter of the bytes."""
    state, config = read_safetensors(run / MODEL)
    config = config.replace(network=config.network.replace(stages=EVAL_STAGES), head=False)
    kept = {name: state[name] for name in NodeEncoder(config).state_dict()}
    save_weights(stem.with_suffix(".safetensors"), config, kept)
    copy(run / LOG, stem.with_suffix(".csv"))
    copy(run / PROVENANCE, stem.with_suffix(".json"))


def score(folder: Path, benchmarks: dict[str, Path]) -> str:
    """The table of both networks, and of the weights that they started from."""
    trained = folder / "trained"
    if not all((trained / f"{name}.safetensors").exists() for name in RUNS):
        raise InputError(f"{trained} lacks the trained weights. Give --minutes.")
    record = read_record(trained / "with_dropout.json", "provenance")
    train = Train(**record["settings"]["train"])
    networks = {name: trained / f"{name}.safetensors" for name in RUNS}
    networks["untrained"] = untrained(EncoderConfig.of(train), SEED, "cpu")
    columns, rows = {}, []
    for name, weights in networks.items():
        cells = [RUNS.get(name, "Untrained")]
        for benchmark, data in benchmarks.items():
            out, metric = folder / "scores" / f"{name}.{benchmark}", HEADLINES[benchmark]
            scores = crwalk.evaluate(benchmark, data, weights, out, device="cpu")
            columns[benchmark] = f"{metric} on {scores['data']}"
            cells.append(f"{100 * scores['global'][metric]:.1f}")
        rows.append(f"| {' | '.join(cells)} |")
    about = (
        f"`python -m bench.paper_network` trained each network for {train.steps:,} steps at batch "
        f"size {train.batch_size}, on {record['data']['videos']} videos, with one seed. It ran on "
        f"{record['device']}, with training code of hash {record['code'][0]['hash']}, and was "
        f"scored at commit {(scores['provenance']['commit'] or 'unknown')[:7]}."
    )
    header = [f"| Network | {' | '.join(columns.values())} |", "|---" + "|--:" * len(columns) + "|"]
    return "\n".join([about, "", *header, *rows, ""])


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench.paper_network", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--videos", type=Path, help="Resample these into FOLDER/shards.")
    parser.add_argument(
        "--minutes", type=float, help="Train both in this time, into FOLDER/trained."
    )
    for benchmark in HEADLINES:
        parser.add_argument(f"--{benchmark}", type=Path, help="Score on this folder, on the CPU.")
    parser.add_argument("--set", action="append", default=[], help="Change a setting of baseline.")
    parser.add_argument("--store", action="store_true", help="Write the scores to results/bench.")
    options = parser.parse_args()
    benchmarks = {name: data for name in HEADLINES if (data := getattr(options, name))}
    if not (options.videos or options.minutes or benchmarks):
        parser.error("Give at least one of --videos, --minutes, --davis and --jhmdb.")
    settings = load_settings(parse_assignments(options.set) | {"preset": "baseline"})
    if options.videos:
        resample(options.folder, options.videos, settings)
    if options.minutes:
        train_both(options.folder, options.minutes, settings)
    if benchmarks:
        print(table := score(options.folder, benchmarks))
        if options.store:
            write_text(ROOT / "results/bench/paper-network.md", table)


if __name__ == "__main__":
    set_up_logging()
    with exit_on_error():
        main()
