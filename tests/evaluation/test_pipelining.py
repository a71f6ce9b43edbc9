"""The evaluation's threads and batches."""

import errno
import threading
from itertools import count, islice

import numpy as np
import pytest
import torch

import crwalk
from crwalk.evaluation.benchmarks import base
from crwalk.evaluation.benchmarks.davis import Davis
from crwalk.evaluation.config import EvalConfig
from crwalk.evaluation.predict import predict
from crwalk.evaluation.propagation.masks import MaskLabels
from crwalk.evaluation.propagation.video import BATCH, FeatureCache
from crwalk.runtime.workers import AHEAD, ahead, in_background, in_workers
from crwalk.settings.protocols import PropagationConfig, find_protocol
from support.second_device import second_device
from support.videos import texture


def test_results_keep_their_order_though_a_later_one_ends_first():
    second_done = threading.Event()

    def work(n):
        assert n or second_done.wait(60)
        second_done.set()
        return n

    assert list(in_workers(work, range(30))) == list(range(30))


def test_few_items_are_drawn_ahead_and_no_thread_is_left():
    drawn, before = count(), threading.active_count()
    assert list(islice(ahead(in_workers(abs, drawn)), 3)) == [0, 1, 2]
    assert next(drawn) <= 3 + 2 * AHEAD
    assert threading.active_count() <= before


def test_an_error_comes_where_its_item_would():
    items = ahead(1 // n for n in (1, 0, 1))
    assert next(items) == 1
    with pytest.raises(ZeroDivisionError):
        next(items)
    with pytest.raises(ZeroDivisionError), in_background() as start:
        start(divmod, 1, 0)


def test_a_failed_write_leaves_no_prediction_and_no_score(
    generated, weights, tmp_path, monkeypatch
):
    last = Davis(generated / "davis").prediction_names("scene-00")[-1]

    def write_mask(path, _ids):
        if path.name == last:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(base, "write_mask", write_mask)
    with pytest.raises(OSError, match="No space"):
        crwalk.evaluate("davis", generated / "davis", weights, tmp_path / "out", size=64)
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".progress"]


def test_a_gpu_encodes_batches_of_one_size_with_batch_norm_folded(weights, monkeypatch):
    sizes = [(40, 56)] * (BATCH + 1) + [(48, 56)] * 2
    frames = [texture(64, 96)[:h, t : t + w] for t, (h, w) in enumerate(sizes)]
    expected = list(map(crwalk.load_encoder(weights).encode, frames))
    monkeypatch.setattr(torch.nn.BatchNorm2d, "forward", None)
    with second_device():
        encoder, batches = crwalk.load_encoder(weights), []
        encoder.network.resnet.register_forward_pre_hook(lambda _, x: batches.append(len(x[0])))
        encode = FeatureCache(encoder)
        found = [encode(frame, PropagationConfig()).cpu() for frame in encode.in_batches(frames)]
    assert batches == [BATCH, 1, 2]
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-5)


def test_a_gpu_is_given_later_frames_before_a_result_is_waited_for(generated, weights, monkeypatch):
    data, begun = Davis(generated / "davis"), []
    config = EvalConfig.of(Davis, find_protocol("crw").changed(size=64))
    begin, later = MaskLabels.begin_decoding, len(data.frame_files("scene-00")) - 1
    monkeypatch.setattr(MaskLabels, "begin_decoding", lambda *a: begun.append(1) or begin(*a))
    with second_device() as device:
        frames = predict(data, "scene-00", crwalk.load_encoder(weights), [config])
        next(frames)
        assert len(begun) == min(AHEAD, later) > 1
        list(frames)
    assert device.reads == 2 * later  # the two copies of `begin_decoding`


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_labels_that_are_not_finite_give_no_mask(value):
    labels = torch.rand(2, 4, 4)
    labels[1, 2, 3] = value
    finish = MaskLabels(np.eye(32, dtype=np.uint8), "").begin_decoding(labels, None)
    with pytest.raises(crwalk.InputError, match="not finite"):
        finish()
