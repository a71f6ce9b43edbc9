"""What can be checked of the GPU path without a GPU."""

import threading

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.nn import functional as F

import crwalk
from crwalk.encoders.resnet import convolution
from crwalk.pipeline.budget import DAY, GPU_RATES, attempts_needed, step_flops
from crwalk.runtime.devices import choose_device
from crwalk.runtime.errors import InputError
from crwalk.runtime.gpus import reserve_gpus
from crwalk.runtime.precision import kernels_for
from crwalk.settings import Compute, Network, Shards, Train
from crwalk.settings.params import load_settings
from crwalk.training.batches import Batches
from crwalk.training.cost import step_cost
from crwalk.training.state import TrainState
from support.operations import propagation_step, training_step
from support.workspaces import TINY_DENSE, TINY_TRAIN, Workspace


def test_a_propagation_step_is_few_operations_and_never_meets_the_host():
    operations = propagation_step()
    assert len(operations.names) < 100
    assert operations.uploads == 0
    assert operations.largest <= 2**29


@pytest.mark.parametrize(
    "changes",
    [{}, {"weight_average": 0.99}, {"nodes": "feature_map", "blur": 2}, TINY_DENSE],
    ids=["paper", "average", "feature map", "dense"],
)
def test_a_training_step_uploads_its_batch_and_nothing_else(changes):
    assert training_step(Train(**changes)).uploads == 5  # the parts of a Clip, or of Views


def test_the_encoder_runs_channels_last_in_bfloat16_on_uint8_batches(shard):
    train, seen = Train(**TINY_TRAIN, precision="bfloat16"), []
    state, batch = (
        TrainState(train, 0, torch.device("cpu")),
        Batches([shard], train, Shards(), 0)[0],
    )
    for module in (state.encoder.resnet.layer3, state.encoder.head):
        module.register_forward_hook(lambda _, __, output: seen.append(output))
    state.update(batch)
    assert [tensor.dtype for tensor in (batch.frames, *seen)] == [
        torch.uint8,
        torch.bfloat16,
        torch.float32,
    ]
    assert seen[0].is_contiguous(memory_format=torch.channels_last)


@pytest.mark.parametrize("changes", [{}, TINY_DENSE], ids=["paper", "dense"])
def test_the_objective_compiles_as_one_graph(shard, changes):
    train = Train(**TINY_TRAIN | changes)
    objective, batch = (
        TrainState(train, 0, torch.device("cpu")).module,
        Batches([shard], train, Shards(), 0)[0],
    )
    compiled = torch.compile(objective, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(batch), objective(batch))


def test_propagation_stays_exact_under_autocast():
    torch.manual_seed(0)
    features, found = F.normalize(torch.randn(2, 8, 24, 24), dim=1), []
    for mixed in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=mixed):
            p = crwalk.Propagator()
            p.start(features[0], features[0, :2])
            found.append(p.step(features[1]))
    assert torch.equal(*found)


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(1, 1, "cuda"), (0, 1, "mps"), (0, 0, "cpu")])
def test_the_best_device_is_chosen(monkeypatch, cuda, mps, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.mps, "is_available", lambda: mps)
    assert choose_device().type == chosen
    with pytest.raises(InputError, match="'tpu' is not available"):
        choose_device("tpu")


def test_a_gpu_that_the_build_has_no_kernels_for_is_named(monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    answers = {
        "is_available": True,
        "device_count": 1,
        "get_arch_list": ["sm_75", "sm_100", "compute_120"],
        "get_device_capability": (7, 0),
        "get_device_name": "Tesla V100",
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    with pytest.raises(InputError, match=r"V100 is an sm_70 GPU.*starts at sm_75.*cu126"):
        choose_device()


def test_the_callers_cudnn_settings_are_restored(monkeypatch):
    cudnn = torch.backends.cudnn
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(cudnn, "allow_tf32", True)
    with kernels_for("float32", choose_device()):
        assert (cudnn.deterministic, cudnn.allow_tf32) == (True, False)
    assert (cudnn.deterministic, cudnn.allow_tf32) == (False, True)


def test_reflect_padding_stays_channels_last_on_cuda(monkeypatch):
    layer, images = convolution(8, 8, 3, 2, Network()), torch.rand(2, 8, 9, 11)
    images, expected = images.to(memory_format=torch.channels_last), layer(images)
    with FakeTensorMode(), torch.no_grad(), monkeypatch.context() as patched:
        patched.setattr(F, "conv2d", lambda padded, *_: padded)
        there = torch.empty(2, 8, 9, 11, device="cuda", memory_format=torch.channels_last)
        assert layer(there).is_contiguous(memory_format=torch.channels_last)
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)  # the same path, with values
    torch.testing.assert_close(layer(images), expected)


def test_the_rules_ask_for_what_the_settings_need(tmp_path):
    def planned(*settings):
        command = ["snakemake", "models", "--dry-run", "--config", "preset=demo", *settings]
        return workspace.run(*command)

    workspace = Workspace.new(tmp_path / "w")
    assert "gpu=1" in planned()
    assert "gpu=1" not in planned("compute={device: cpu}")


def test_the_papers_budget_follows_its_precision_and_sets_the_attempts():
    paper = load_settings({"preset": "paper"})
    main = paper.runs["main"]
    assert step_flops(main) == pytest.approx(step_cost(main, Compute()).flops, rel=0.1)
    days = main.steps * step_flops(main) / GPU_RATES["float32"] / DAY
    assert 52 < days < attempts_needed(paper)
    assert attempts_needed(load_settings({"preset": "lab"})) == 1


def test_parallel_jobs_get_their_own_gpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6")
    got = []

    def third():
        with reserve_gpus(2) as devices:
            got.extend(devices)

    waiting = threading.Thread(target=third, daemon=True)
    with reserve_gpus(1) as first:
        with reserve_gpus(2) as second:
            assert (first, second) == (["4"], ["5", "6"])
            waiting.start()
            waiting.join(0.3)
            assert not got
        waiting.join(30)
    assert got == ["5", "6"]
    with pytest.raises(InputError, match="asks for 4 GPUs"), reserve_gpus(4):
        pass
