"""Training, adaptation, evaluation and `Tracker` on a simulated device, against the CPU."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import torch
from skimage import data as photos

import crwalk
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.predict import predict
from crwalk.settings.evaluation import Adapt
from crwalk.settings.protocols import find_protocol
from crwalk.settings.training import Train
from crwalk.training.loop import train
from support.second_device import DEVICE, second_device
from support.training import tiny_run
from support.workspaces import TINY_DENSE, TINY_TRAIN


def on_both(work):
    """What `work(name)` returns on the CPU, and then on the second device."""
    results = []
    for name, context in (("here", nullcontext), ("there", second_device)):
        with context():
            results.append(work(name))
    return results


def test_the_device_is_as_strict_as_a_gpu():
    with second_device() as device:
        there = torch.ones(3, device=DEVICE)
        assert (there.sum().item(), device.reads) == (3, 1)
        with pytest.raises(RuntimeError, match="two devices"):
            there + torch.ones(3)


@pytest.mark.parametrize(
    "walk", [{}, {"nodes": "feature_map"}, TINY_DENSE], ids=["paper", "map", "dense"]
)
def test_training(shard, tmp_path, walk):
    def work(name):
        train(run := tiny_run(shard, tmp_path / name, steps=4, **walk))
        return pd.read_csv(run.out / "log.csv")["loss"]

    np.testing.assert_allclose(*on_both(work), rtol=0.02)


@pytest.mark.parametrize(
    ("benchmark", "protocol"),
    [("davis", "crw"), ("davis", "track"), ("davis", "vfs"), ("jhmdb", "crw"), ("jhmdb", "track")],
)
def test_evaluation(generated, weights, tmp_path, benchmark, protocol):
    def work(name):
        options = {"protocol": protocol, "size": 64}
        return crwalk.evaluate(
            benchmark, generated / benchmark, weights, tmp_path / name, **options
        )

    here, there = on_both(work)
    assert there["provenance"]["device"] == "meta"
    assert there["global"] == pytest.approx(here["global"], abs=0.02)


def adapted(generated, weights, protocol, updates):
    config = EvalConfig.of(Davis, find_protocol(protocol).changed(size=80))
    if updates is not None:
        config = config.replace(adapt=Adapt(every=2, updates=updates), train=Train(**TINY_TRAIN))
    frames = predict(Davis(generated / "davis"), "scene-00", crwalk.load_encoder(weights), [config])
    return np.array(list(frames))


def test_adaptation(generated, weights):
    here, there = on_both(lambda _: adapted(generated, weights, "crw", 2))
    assert (here == there).mean() > 0.99


@pytest.mark.parametrize("protocol", ["dino", "dinov3", "cropmae"])
def test_adaptation_with_no_updates_changes_no_pixel(generated, weights, protocol):
    assert np.array_equal(*(adapted(generated, weights, protocol, n) for n in (None, 0)))


@pytest.mark.parametrize("protocol", ["track", "crw"])
def test_the_tracker_on_a_photograph_reads_little_from_the_device(protocol):
    frames = [photos.chelsea()[40:200, 100 + x : 340 + x] for x in (0, 3, 6, 9, 60)]
    mask = np.zeros((160, 240), np.uint8)
    mask[50:100, 70:110] = 1

    def follow(_):
        tracker = crwalk.Tracker(protocol=protocol)
        tracker.step(frames[0])
        tracker.add_mask(mask)
        tracker.add_points({"eye": (70, 75)})
        return [tracker.step(frame) for frame in frames[1:]]

    for here, there in zip(*on_both(follow), strict=True):
        assert (here.mask == there.mask).mean() > 0.995
        assert there.points["eye"] == pytest.approx(here.points["eye"], abs=0.1)
    with second_device() as device:
        tracker = crwalk.Tracker(protocol=protocol)
        tracker.step(frames[0])
        tracker.add_mask(mask)
        for frame in frames[1:]:
            device.reads = 0
            tracker.step(frame)
            assert 0 < device.reads <= 4
