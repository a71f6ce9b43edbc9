"""The ways to a cheaper step, and the count of what one costs."""

import pytest
import torch
from torch.nn import functional as F

from crwalk.encoders.kernels import winograd
from crwalk.runtime import precision
from crwalk.settings.preset import Compute
from crwalk.settings.shards import Shards
from crwalk.settings.training import Train
from crwalk.training.batches import Batches, noise_batch
from crwalk.training.cost import Counter, step_cost
from crwalk.training.state import TrainState
from crwalk.walk.patches import pool
from support.operations import training_step
from support.workspaces import TINY_DENSE, TINY_TRAIN

CPU = torch.device("cpu")


@pytest.mark.parametrize("reflect", [True, False])
@pytest.mark.parametrize("shape", [(3, 5, 8, 8), (2, 4, 7, 10), (1, 3, 2, 2)])
def test_winograd_is_a_convolution(shape, reflect, monkeypatch):
    monkeypatch.setattr(winograd, "AT_ONCE", 16)
    torch.manual_seed(0)
    inputs = torch.randn(shape).requires_grad_(), torch.randn(6, shape[1], 3, 3).requires_grad_()
    padded = F.pad(inputs[0], (1, 1, 1, 1), "reflect" if reflect else "constant")
    outputs = winograd.Winograd.apply(*inputs, reflect), F.conv2d(padded, inputs[1])
    gradient = torch.randn(outputs[1].shape)
    found, expected = ((y, *torch.autograd.grad(y, inputs, gradient)) for y in outputs)
    torch.testing.assert_close(found, expected, rtol=0, atol=5e-5)


@pytest.mark.parametrize(
    "changes",
    [{"width": 64}, {"depth": 50}, {"batch_norm": "frozen"}, {"precision": "bfloat16"}, TINY_DENSE],
    ids=["wide", "bottleneck", "frozen", "bfloat16", "dense"],
)
def test_recomputing_changes_no_loss_gradient_or_statistic(shard, changes):
    train = Train(**TINY_TRAIN | changes)
    batches, results = Batches([shard], train, Shards(), 0), []
    for recompute in (False, True):
        state, calls = TrainState(train, 0, CPU, Compute(recompute=recompute)), []
        state.encoder.resnet.bn1.register_forward_hook(lambda *_, calls=calls: calls.append(1))
        losses = [state.update(batches[step]) for step in range(2)]
        assert len(calls) == (4 if recompute else 2)
        results.append((losses, [p.grad for p in state.encoder.parameters()], state.weights))
    torch.testing.assert_close(*results, rtol=0, atol=0)


def test_compiled_recomputing_updates_statistics_once(shard):
    train = Train(**TINY_TRAIN)
    plain, compiled = (TrainState(train, 0, CPU, Compute(recompute=r)) for r in (False, True))
    compiled.module.compile(backend="aot_eager", fullgraph=True)
    for state in (plain, compiled):
        state.update(Batches([shard], train, Shards(), 0)[0])
    torch.testing.assert_close(*(dict(each.encoder.named_buffers()) for each in (plain, compiled)))


@pytest.mark.parametrize(
    "walk", [{}, {"nodes": "feature_map"}, TINY_DENSE], ids=["paper", "map", "dense"]
)
def test_a_step_in_bfloat16_compiles_to_one_graph_for_all_runs(walk, monkeypatch):
    def counting(graph, _inputs):
        graphs.append(graph)
        return graph.forward

    # Nothing is compiled where bfloat16 is emulated, as on a CPU with only AVX2.
    monkeypatch.setattr(precision, "emulates_bfloat16", lambda _: False)
    torch.compiler.reset()
    graphs, train = [], Train(**TINY_TRAIN | walk | {"precision": "bfloat16"})
    for seed in range(2):
        state = TrainState(train, seed, CPU)
        state.module.compile(backend=counting, fullgraph=True, dynamic=False)
        for _ in range(2):
            state.update(noise_batch(train))
    assert len(graphs) == 1


def test_the_papers_step_is_counted_as_by_hand():
    plain, recomputed = (step_cost(Train(), Compute(recompute=r)) for r in (False, True))
    # Cells times inputs times outputs, over the convolutions of a 64x64 patch.
    stem, res1 = 32**2 * 147 * 64, 16**2 * 4 * 9 * 64**2
    rest = sum(8**2 * (10 * c // 2 + 27 * c) * c for c in (128, 256, 512))
    assert plain.flops == pytest.approx(9800 * 2 * (2 * stem + 3 * (res1 + rest)), rel=0.01)
    assert recomputed.flops == pytest.approx(plain.flops * 4 / 3, rel=0.01)
    assert recomputed.memory / 9800 < 2.2e6 < 4.5e6 < plain.memory / 9800 < 6e6
    shared = step_cost(Train(), Compute(gpus=4))
    assert shared == pytest.approx((plain.flops, plain.memory / 4), rel=0.02)


@pytest.mark.parametrize("is_training", [False, True])
def test_attention_is_counted_on_a_cpu(is_training):
    layer = torch.nn.TransformerEncoderLayer(16, 2, 32, dropout=0, batch_first=True)
    tokens = torch.randn(1, 1000, 16, requires_grad=True)
    with Counter(CPU) as counter, torch.set_grad_enabled(is_training):
        result = layer.train(is_training)(tokens)
        if is_training:
            result.sum().backward()
    linear, product = 2 * 1000 * (4 * 16**2 + 2 * 16 * 32), 2 * 1000**2 * 16
    assert counter.flops == (3 * linear + 7 * product if is_training else linear + 2 * product)


def test_a_batch_that_no_memory_would_hold_is_counted():
    usual, huge = (step_cost(Train(batch_size=clips), Compute()) for clips in (20, 20 * 2**16))
    assert huge == pytest.approx([each * 2**16 for each in usual], rel=0.01)


@pytest.mark.parametrize("precision", ["float32", "tf32"])
def test_tf32_holds_for_both_passes_of_a_step_and_no_longer(shard, monkeypatch, precision):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    train, seen = Train(**TINY_TRAIN, precision=precision), []
    state = TrainState(train, 0, CPU)

    def note(*_):
        seen.append(torch.backends.cudnn.allow_tf32)

    state.encoder.resnet.conv1.register_forward_hook(note)
    state.encoder.resnet.conv1.weight.register_hook(note)
    state.update(Batches([shard], train, Shards(), 0)[0])
    note()
    assert seen == [precision == "tf32"] * 2 + [False]


@pytest.mark.parametrize(("side", "grid"), [(32, 7), (12, 5), (8, 4), (3, 5)])
def test_pooling_is_adaptive_pooling(side, grid):
    maps = torch.arange(2.0 * 3 * side**2).view(2, 3, side, side).sin()
    torch.testing.assert_close(pool(maps, grid), F.adaptive_avg_pool2d(maps, grid).flatten(2).mT)


def test_appendix_c_needs_no_pooling_that_mps_lacks():
    assert not any("adaptive" in name for name in training_step(Train(nodes="feature_map")).names)
