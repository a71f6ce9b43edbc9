import csv

import numpy as np
import pytest
import torch

import crwalk
from crwalk.encoders.weights import read_safetensors
from crwalk.evaluation.adapting import propagate_adapting
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.evaluation.propagation.video import propagate
from crwalk.runtime.storage import file_hash, read_record
from crwalk.settings.evaluation import Adapt, KnnConfig
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training import adaptation
from crwalk.training.batches import Batches
from crwalk.training.loop import train
from crwalk.training.optimisers import learning_rate
from crwalk.training.state import TrainState
from support.training import tiny_run
from support.videos import texture
from support.workspaces import TINY_DENSE, TINY_TRAIN

CPU = torch.device("cpu")


def test_the_command_trains_logs_and_records(generated, tmp_path, crwalk_command):
    arguments = "train", generated / "videos", "--out", tmp_path, "--preset", "demo"
    crwalk_command(*arguments, "--steps", 3)
    assert crwalk.load_encoder(tmp_path / "model.safetensors").encode(texture(32, 48)).shape[
        1:
    ] == (4, 6)
    with (tmp_path / "log.csv").open() as file:
        [row] = csv.DictReader(file)
    assert row.keys() >= {"step", "loss", "accuracy", "loss_1", "loss_2", "accuracy_2"}
    record = read_record(tmp_path / "provenance.json", "provenance")
    assert record["weights_sha256"] == file_hash(tmp_path / "model.safetensors")
    assert (record["settings"]["train"]["steps"], record["data"]["videos"]) == (3, 4)
    assert "resuming from step 3" in crwalk_command(*arguments, "--steps", 3).err
    assert "other settings" in crwalk_command(*arguments, "--steps", 2, status=2).err
    assert "cosine schedule" in crwalk_command(*arguments, "--steps", 4, status=2).err


def test_the_command_spares_inputs_and_other_files(generated, tmp_path, crwalk_command):
    videos = generated / "videos"
    assert (
        "inside the input" in crwalk_command("train", videos, "--out", videos / "o", status=2).err
    )
    (tmp_path / "model.safetensors").write_text("somebody's")
    assert "exists already" in crwalk_command("train", videos, "--out", tmp_path, status=2).err
    assert (
        "does not exist" in crwalk_command("train", tmp_path / "x", "--out", tmp_path, status=2).err
    )


def test_the_walk_learns_to_return(shard, tmp_path):
    # Among nine nodes a dropped edge often leaves no way home, which no training can mend.
    changes = {"steps": 200, "width": 8, "batch_size": 4, "learning_rate": 3e-3, "edge_dropout": 0}
    run = tiny_run(shard, tmp_path, {"checkpoint_steps": 100}, **changes)
    state = TrainState(run.config.train, run.config.seed, CPU)
    batches = Batches([shard], run.config.train, run.config.shards, 1)
    held = [batches[n] for n in range(40)]  # clips differ more than models do, so keep the same

    def loss():
        with torch.no_grad():
            return np.mean([state.module(clips)["loss"].item() for clips in held])

    before = loss()
    train(run)
    saved, _ = read_safetensors(run.out / "model.safetensors")
    state.encoder.load_state_dict(saved)
    assert loss() < 0.85 * before


@pytest.mark.parametrize(
    "changes",
    [
        {"precision": "bfloat16"},
        {"reversed_product": True},
        {"shortest_cycle": 2},
        {"negatives": "batch"},
        {"depth": 50, "stages": 4},
        {"padding": "zeros"},
        {"batch_norm": "frozen"},
        {"nodes": "feature_map"},
        {"nodes": "feature_map", "padding": "none"},
        {"nodes": "feature_map", "small_field": True},
        {"nodes": "feature_map", "blur": 2},
        {"nodes": "feature_map", "noise": True},
    ],
    ids=str,
)
def test_each_variant_changes_the_update(shard, changes):
    def gradient(**settings):
        train = Train(**TINY_TRAIN | {"clip_length": 3} | settings)
        state = TrainState(train, 0, CPU)
        terms = state.update(Batches([shard], train, Shards(), 0)[0])
        assert [(term.dtype, term.shape) for term in terms.values()] == [(torch.float32, ())] * 6
        assert all(p.grad.isfinite().all() and p.grad.any() for p in state.encoder.parameters())
        return state.encoder.resnet.conv1.weight.grad

    plain = {"nodes": "feature_map"} if len(changes) > 1 and "nodes" in changes else {}
    assert not torch.allclose(gradient(**changes), gradient(**plain))


def test_schedules():
    step, cosine = (Train(steps=1000, learning_rate=1, schedule=s) for s in ("step", "cosine"))
    assert [learning_rate(step, n) for n in (0, 799, 800)] == [1, 1, 0.3]
    assert [learning_rate(cosine, n) for n in (0, 500, 999)] == pytest.approx(
        [0.05, 0.5, 0], abs=1e-5
    )


def test_the_saved_average_trails_the_weights(shard):
    train = Train(**TINY_TRAIN, weight_average=0.05)
    state = TrainState(train, 0, CPU)
    before = state.encoder.head.weight.detach().clone()
    state.update(Batches([shard], train, Shards(), 0)[0])
    expected = 0.05 * before + 0.95 * state.encoder.head.weight
    torch.testing.assert_close(state.weights["head.weight"], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("context", "walk"), [(0, {}), (2, {}), (9, {}), (2, TINY_DENSE)])
def test_adaptation(weights, context, walk):
    frames = [texture(48, 80)[:, t : t + 64] for t in range(8)]
    encoder, setting = crwalk.load_encoder(weights), KnnConfig(context=context)
    labels = torch.rand(2, 6, 8)

    def start(features):
        return LabelPropagation([setting], encoder.temperature, features, labels)

    def run(updates):
        adapt = Adapt(every=3, updates=updates, window=2, learning_rate=1e-2)
        arguments = encoder, frames, start, adapt, Train(**TINY_TRAIN | walk)
        return torch.stack([soft for [soft] in propagate_adapting(*arguments)])

    adapted = run(2)
    plain = torch.stack([soft for [soft] in propagate(map(encoder.encode, frames), start)])
    assert torch.equal(run(0), plain)
    assert not torch.allclose(adapted, plain, atol=1e-3)
    assert torch.equal(run(2), adapted)  # so each video starts from the same weights


def test_adaptation_learns_from_the_frames_around_the_next(weights, monkeypatch):
    frames = [np.full((48, 48, 3), t, np.uint8) for t in range(9)]
    windows, clip = [], adaptation._clip

    def spy(window, *rest):
        windows.append(window[:, 0, 0, 0].tolist())
        return clip(window, *rest)

    monkeypatch.setattr(adaptation, "_clip", spy)
    settings = Adapt(every=3, updates=1, window=2), Train(**TINY_TRAIN)

    def start(features):
        return LabelPropagation([KnnConfig()], 0.07, features, features[:2])

    list(propagate_adapting(crwalk.load_encoder(weights), frames, start, *settings))
    assert windows == [[0, 1, 2, 3], [2, 3, 4, 5, 6], [5, 6, 7, 8]]
