"""Whole evaluations on DAVIS, and their scoring."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import crwalk
from bench.measure import DATA, line, medians
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.weights import save_weights
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.loop import run_evaluations
from crwalk.runtime.folders import list_images
from crwalk.settings.evaluation import KnnConfig, SweepConfig
from crwalk.settings.training import Network

DENSE = (  # the dense step, and the encoder and threads as torch runs them
    "import bench.dense, crwalk, crwalk.evaluation.predict as p; "
    "p.LabelPropagation = bench.dense.DensePropagation; "
    "crwalk.Encoder._for_inference = lambda self: self.network; "
)
FRAMES, LONG = 25, 100  # the first is enough to fill the queue
COMMAND = "from crwalk.cli import main; main()"
# A child's peak memory starts at its parent's, so a small process stands between the two.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@contextlib.contextmanager
def _one_video(name: str, frames: int = FRAMES) -> Iterator[Path]:
    """A DAVIS of one video, cut to `frames` or played back and forth to fill them."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "DAVIS")
        (root / "ImageSets/2017").mkdir(parents=True)
        (root / "ImageSets/2017/val.txt").write_text(name)
        for kind in ("JPEGImages", "Annotations"):
            files = list_images(DATA.resolve() / "DAVIS" / kind / "480p" / name)
            (target := root / kind / "480p" / name).mkdir(parents=True)
            loop = files + files[-2:0:-1]
            for t in range(frames):
                (target / f"{t:05d}{files[0].suffix}").symlink_to(loop[t % len(loop)])
        yield root


def _evaluate(root: Path, program: str, weights: str | Path = "random") -> tuple[float, float]:
    """J&F and peak GB of the command, in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        options = ["--data", root, "--weights", weights, "--out", out, "--json"]
        command = [sys.executable, "-c", program, "evaluate", "davis", *options]
        printed = subprocess.check_output([sys.executable, "-c", METER, *command], text=True)
    scores, kibibytes = printed.rsplit(maxsplit=1)
    return json.loads(scores)["global"]["J&F-Mean"], 1024 * int(kibibytes) / 1e9


def whole() -> Iterator[str]:
    with _one_video("blackswan", LONG) as root:
        found: list[tuple[float, float]] = []
        dense, ours = medians(
            lambda: found.append(_evaluate(root, DENSE + COMMAND)),
            lambda: found.append(_evaluate(root, COMMAND)),
            rounds=1,
        )
    note = f"J&F differs by {abs(found[0][0] - found[1][0]):.0e}; peak {found[1][1]:.2f} GB"
    yield line(f"`crwalk evaluate davis`, {LONG} frames, with start-up", dense, ours, note)


def memory() -> Iterator[str]:
    with _one_video("shooting") as root:  # the widest
        yield f"| Peak memory at 1152x480 | | {_evaluate(root, COMMAND)[1]:.2f} GB | | |"
    narrow, peaks = NodeEncoder(EncoderConfig(network=Network(depth=10, width=4, stages=3))), []
    for frames in (100, 1000):
        with _one_video("dog", frames) as root:
            save_weights(weights := root.parent / "narrow", narrow.config, narrow.state_dict())
            peaks.append(_evaluate(root, COMMAND, weights)[1])
    yield line("Peak memory, narrow encoder: 100 frames, then 1,000", *peaks, unit="GB")


def sweep() -> Iterator[str]:
    settings = (KnnConfig(), *SweepConfig().around(KnnConfig()))
    encoder, runs = crwalk.load_encoder("random"), count()
    with _one_video("dog") as root:

        def run(*chosen: KnnConfig) -> list[object]:
            config, out = (
                EvalConfig(benchmark="davis", settings=chosen),
                root.parent / str(next(runs)),
            )
            return run_evaluations(Davis(root), encoder, {out: config})[0]["results"]

        found = []
        apart, shared = medians(
            lambda: found.append([run(setting)[0] for setting in settings]),
            lambda: found.append(run(*settings)),
            rounds=1,
        )
    one, other = (
        [benchmark_class("davis").summarise(rows)["J&F-Mean"] for rows in each]
        for each in found[:2]
    )
    note = f"J&F differs by at most {max(abs(a - b) for a, b in zip(one, other, strict=True)):.0e}"
    yield line(f"Sweep of {len(settings)} settings, {FRAMES} frames", apart, shared, note)


def scoring() -> Iterator[str]:
    import cv2
    from vos_benchmark.benchmark import VideoEvaluator

    cv2.setNumThreads(1)
    truth, predictions = DATA / "DAVIS/Annotations/480p", DATA / "osvos-predictions"
    peer, theirs, ours = VideoEvaluator(str(truth), str(predictions)), {}, {}

    def run_peer() -> None:
        for video, j, f in map(peer, Davis(DATA / "DAVIS").videos):
            theirs.update({f"{video}_{i}": (j[i] / 100, f[i] / 100) for i in j})

    times = medians(
        run_peer, lambda: ours.update(crwalk.score("davis", DATA / "DAVIS", predictions)), rounds=3
    )
    gap = max(
        abs(scores[metric] - value)
        for name, scores in ours["objects"].items()
        for metric, value in zip(("J-Mean", "F-Mean"), theirs[name], strict=True)
    )
    yield line("J and F against `vos-benchmark`", *times, f"largest difference {gap:.0e}")
