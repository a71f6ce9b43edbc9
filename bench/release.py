"""Today's code against that of a release, which git takes out of this clone's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from bench.measure import DATA, line, medians
from crwalk.data.resample import resample_source
from crwalk.settings.params import load_settings
from crwalk.settings.shards import Shards

RELEASE, ROOT = "1331d16", Path(__file__).parents[1]
VIDEOS = ("blackswan", "dog", "shooting")
# Each run, by preset and name, with what makes it fit a CPU and how many steps are timed.
RUNS = {
    ("small", "main"): ({}, 31),
    ("small", "map"): ({}, 31),
    ("dense", "main"): ({}, 61),
    ("paper", "main"): ({"batch_size": 1, "clip_length": 2}, 9),
}


@contextmanager
def both_versions() -> Iterator[list[dict[str, str]]]:
    """The environment in which Python imports the release, and the one for today's code."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield [os.environ | {"PYTHONPATH": str(Path(top, "src"))} for top in (folder, ROOT)]


def training_step() -> Iterator[str]:
    """With the loading of its batch. Both versions take the same steps, so they must end alike."""
    with tempfile.TemporaryDirectory() as folder, both_versions() as environments:
        resample_source(DATA / "kinetics-clips", Path(folder), [8], Shards())
        for (preset, run), (changes, rounds) in RUNS.items():
            train = load_settings({"preset": preset}).runs[run].replace(**changes)
            command = [sys.executable, ROOT / "bench/release_steps.py"]
            command += [json.dumps(train.changes()), Path(folder, "8fps.shard")]
            with ExitStack() as stack:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                workers = [
                    stack.enter_context(subprocess.Popen(command, env=each, **pipes))
                    for each in environments
                ]
                times = medians(*(partial(_ask, each, "step") for each in workers), rounds=rounds)
                old, new = (_ask(each, "hash") for each in workers)
            note = f"{'the same' if old == new else 'OTHER'} weights after {rounds} steps"
            yield line(f"A step of {preset}'s {run}, against {RELEASE}", *times, note)


def track_command() -> Iterator[str]:
    """The whole command with a mask, start-up included, on each of a few videos."""
    with tempfile.TemporaryDirectory() as out, both_versions() as environments:
        for video in VIDEOS:
            command = [
                sys.executable,
                "-m",
                "crwalk",
                "track",
                DATA / "DAVIS/JPEGImages/480p" / video,
            ]
            command += ["--mask", DATA / "DAVIS/Annotations/480p" / video / "00000.png"]
            run = partial(subprocess.run, [*command, "--out", out, "--overwrite"], check=True)
            calls = [partial(run, env=each, capture_output=True) for each in environments]
            medians(*calls, rounds=1)  # which compiles the kernels
            yield line(f"`crwalk track` on {video}, against {RELEASE}", *medians(*calls, rounds=3))


def _ask(worker: subprocess.Popen[str], request: str) -> str:
    print(request, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise RuntimeError("A training has stopped; see above.")
    return answer
