"""A device against the CPU. These skip without a GPU, unless `--device cpu` is given."""

import signal

import pytest
import torch
from torch.nn import functional as F

import crwalk
from crwalk.evaluation.propagation import memory
from crwalk.evaluation.propagation.tiled_search import TiledSearch
from crwalk.runtime.devices import choose_device, unusable_gpu
from crwalk.settings.preset import Compute
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches
from crwalk.training.checkpoints import saved_step
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from support.dense import propagate_densely
from support.gradients import first_gradient
from support.training import in_a_process, python, tiny_run, without_winograd
from support.videos import texture
from support.workspaces import TINY_DENSE, TINY_TRAIN


@pytest.fixture(scope="module")
def device(pytestconfig):
    name = pytestconfig.getoption("device")
    chosen = choose_device(name)
    if name == "auto" and chosen.type == "cpu":
        pytest.skip(unusable_gpu() or "torch finds no GPU; DEVICE=cpu runs the same on the CPU")
    return chosen


def test_propagation(device, monkeypatch):
    if device.type == "cpu":
        monkeypatch.setattr(memory, "search_for", lambda _: TiledSearch)  # as on a GPU
    frames = [texture(96, 160)[:, 3 * t : 3 * t + 128] for t in range(5)]
    there, here = (
        torch.stack([crwalk.load_encoder("random", device=name).encode(f) for f in frames])
        for name in (str(device), "cpu")
    )
    torch.testing.assert_close(there.cpu(), here, rtol=0, atol=1e-5)  # which TF32 would miss

    labels = F.one_hot(torch.arange(12 * 16).view(12, 16) % 3).permute(2, 0, 1).float()
    walker = crwalk.Propagator(topk=5, context=2, radius=4)
    walker.start(here[0].to(device), labels)
    found = torch.stack([walker.step(features.to(device)).cpu() for features in here[1:]])
    expected, _ = propagate_densely(here, labels, 5, 2, 4, 0.07)
    assert ((found - expected[1:]).abs() < 1e-4).float().mean() > 0.99  # near ties may swap


@pytest.mark.parametrize(
    ("changes", "recompute", "tolerance"),
    [
        ({"width": 64}, False, 1e-4),
        ({"width": 64}, True, 1e-4),
        ({"nodes": "feature_map", "frame_size": 64}, True, 1e-4),
        (TINY_DENSE, True, 1e-4),
        ({"width": 64, "precision": "tf32"}, False, 2e-2),
        ({"width": 64, "precision": "bfloat16"}, True, 5e-2),
    ],
    ids=["paper", "recomputed", "feature map", "dense", "tf32", "bfloat16"],
)
def test_a_training_step(device, shard, changes, recompute, tolerance):
    settings = Train(**TINY_TRAIN | changes)
    batch = Batches([shard], settings, Shards(), 0)[0]
    there = TrainState(settings, 0, device, Compute(recompute=recompute))
    here = without_winograd(
        TrainState(settings.replace(precision="float32"), 0, torch.device("cpu"))
    )
    losses = [state.update(batch)["loss"].cpu() for state in (there, here)]
    torch.testing.assert_close(*losses, rtol=tolerance, atol=0)
    found, expected = (
        torch.cat([p.grad.flatten().cpu() for p in state.encoder.parameters()])
        for state in (there, here)
    )
    # A ReLU or a maximum that rounding tips over moves a gradient far more than a loss.
    assert 1 - F.cosine_similarity(found.double(), expected.double(), dim=0) < tolerance


@pytest.mark.parametrize(
    "changes", [{}, {"precision": "bfloat16"}, TINY_DENSE], ids=["paper", "bfloat16", "dense"]
)
def test_a_resumed_run_gives_the_bytes_of_an_unbroken_one(device, shard, tmp_path, changes):
    unbroken, resumed = (
        tiny_run(shard, tmp_path / name, {"device": str(device)}, **changes) for name in "ab"
    )
    train(unbroken)
    assert in_a_process(resumed, "step", 8).returncode == -signal.SIGKILL
    assert saved_step(resumed.workdir) == 6
    train(resumed)
    assert len({(run.out / "model.safetensors").read_bytes() for run in (unbroken, resumed)}) == 1


def test_two_gpus_that_share_their_statistics_give_the_gradient_of_one(device, shard, tmp_path):
    if device.type == "mps" or (device.type == "cuda" and torch.cuda.device_count() < 2):
        pytest.skip("needs two GPUs")
    batch_norm = "global" if device.type == "cuda" else "frozen"  # CPUs cannot share them
    run = tiny_run(shard, tmp_path, {"device": device.type}, batch_norm=batch_norm, batch_size=4)
    (description := tmp_path / "run.json").write_text(run.model_dump_json())
    done = python("-m", "support.gradients", description, tmp_path / "rank", processes=2)
    assert done.returncode == 0, done.stderr
    _, alone = first_gradient(run)
    assert (torch.load(tmp_path / "rank0") - alone).norm() < 1e-2 * alone.norm()
