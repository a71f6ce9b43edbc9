"""`python -m bench.paper_network`, with a narrow network."""

import subprocess
import sys
from pathlib import Path

import torch

import crwalk
from crwalk.runtime.storage import read_record
from support.videos import texture

NARROW = (
    "train={width: 4, batch_size: 1, frame_size: 96}",
    "compute.workers=0",
    "compute.device=cpu",
)


def paper_network(*options):
    command = [sys.executable, "-m", "bench.paper_network", *options]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


def test_it_trains_two_networks_whose_trimmed_weights_are_scored_elsewhere(
    kinetics_clips, generated, tmp_path
):
    there, here = tmp_path / "there", tmp_path / "here"
    changes = (f"--set={change}" for change in NARROW)
    done = paper_network(there, "--videos", kinetics_clips, "--minutes", "0.02", *changes)
    assert done.returncode == 0, done.stderr
    first, second = (
        read_record(there / f"trained/{name}_dropout.json", "provenance")["settings"]["train"]
        for name in ("with", "without")
    )
    assert (first["edge_dropout"], first["clip_length"], first["temperature"]) == (0.1, 4, 0.05)
    assert second == first | {"edge_dropout": 0}
    files = "trained/with_dropout.safetensors", "runs/with_dropout/model.safetensors"
    assert torch.equal(
        *(crwalk.load_encoder(there / file).encode(texture(48, 64)) for file in files)
    )

    here.mkdir()
    (there / "trained").rename(here / "trained")
    done = paper_network(here, "--davis", generated / "davis")
    assert done.returncode == 0, done.stderr
    assert "synthetic videos" in done.stdout
    scores = [float(line.split("|")[2]) for line in done.stdout.strip().splitlines()[-3:]]
    assert all(0 < score <= 100 for score in scores)
