"""Steps that are replayed as CUDA graphs, on a simulated one."""

import numpy as np
import pytest
import torch

import crwalk
from crwalk.settings.evaluation import Adapt
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training import graphs
from crwalk.training.adaptation import Adapter
from crwalk.training.batches import Batches
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from support.graphs import simulated_graphs
from support.training import tiny_run
from support.videos import texture
from support.workspaces import TINY_DENSE, TINY_TRAIN

WALKS = pytest.mark.parametrize(
    "walk", [{}, {"nodes": "feature_map"}, TINY_DENSE], ids=["paper", "map", "dense"]
)


def trained(shard, walk):
    """The learning rate and the EMA's decay change at each step."""
    settings = Train(**TINY_TRAIN | walk | {"steps": 8}, schedule="cosine", weight_average=0.9)
    state = TrainState(settings, 0, torch.device("cpu"))
    batches = Batches([shard], settings, Shards(), 0)
    return [state.update(batches[step]) for step in range(8)], state.weights


@WALKS
def test_replayed_steps_give_the_bytes_of_eager_ones(shard, walk, monkeypatch):
    plain = trained(shard, walk)
    with simulated_graphs() as graph:
        replayed = trained(shard, walk)
        assert graph.replays == 8 - graphs.WARM_UP
        monkeypatch.setattr(graphs, "WARM_UP", 8)
        torch.testing.assert_close(replayed, trained(shard, walk), rtol=0, atol=0)
    torch.testing.assert_close(replayed, plain, rtol=1e-3, atol=1e-4)  # the rate is a float32


def test_a_replayed_run_resumes_to_the_same_bytes(shard, tmp_path, monkeypatch):
    update = TrainState.update

    def stopping(state, clips):
        if state.step == 7:
            raise KeyboardInterrupt
        return update(state, clips)

    unbroken, resumed = (tiny_run(shard, tmp_path / name, **TINY_DENSE) for name in "ab")
    with simulated_graphs():
        train(unbroken)
        with monkeypatch.context() as patched:
            patched.setattr(TrainState, "update", stopping)
            with pytest.raises(KeyboardInterrupt):
                train(resumed)
        train(resumed)
    assert len({(run.out / "model.safetensors").read_bytes() for run in (unbroken, resumed)}) == 1


def test_a_step_that_cannot_be_captured_runs_eagerly(shard, monkeypatch, caplog):
    with simulated_graphs() as graph:
        expected = trained(shard, {})
        monkeypatch.setattr(TrainState, "_update", reading(TrainState._update))
        graph.replays = 0
        torch.testing.assert_close(trained(shard, {}), expected, rtol=0, atol=0)
        assert graph.replays == 0
    assert "without a CUDA graph" in caplog.text


def reading(update):
    def step(*arguments):
        terms = update(*arguments)
        terms["loss"].item()
        return terms

    return step


def test_adaptation_replays_and_encodes_with_the_new_weights(weights):
    frames = [texture(64, 80)[:, t : t + 64] for t in range(6)]

    def features():
        adapt = Adapt(updates=4, learning_rate=1e-3)
        adapter = Adapter(crwalk.load_encoder(weights), adapt, Train(**TINY_TRAIN))
        for window in (frames, frames, frames[:3]):  # the last makes a shorter clip
            adapter.learn(window)
            yield adapter.encoder.encode(frames[0])

    plain = list(features())
    with simulated_graphs() as graph:
        np.testing.assert_allclose(list(features()), plain, atol=1e-3)
        assert graph.replays == 12 - 2 * graphs.WARM_UP
    assert (plain[0] - plain[1]).abs().max() > 1e-2
