"""What can be checked of the GPU path without a GPU."""

import threading
from contextlib import ExitStack

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.nn import functional as F

import crwalk
from crwalk.encoders.kernels.reflection import ReflectionPad
from crwalk.encoders.resnet import convolution
from crwalk.pipeline.budget import step_flops, step_seconds
from crwalk.pipeline.plan import load_plan
from crwalk.runtime import gpus
from crwalk.runtime.devices import choose_device
from crwalk.runtime.errors import InputError
from crwalk.runtime.gpus import reserve_gpus
from crwalk.runtime.precision import kernels_for
from crwalk.runtime.template import template
from crwalk.runtime.text import parse_yaml
from crwalk.settings.params import load_settings
from crwalk.settings.preset import Compute
from crwalk.settings.shards import Shards
from crwalk.settings.training import Network, Train
from crwalk.training.batches import Batches, noise_batch
from crwalk.training.cost import step_cost
from crwalk.training.preflight import try_one_step
from crwalk.training.state import TrainState, is_compiled
from support.operations import propagation_step, training_step
from support.training import python
from support.workspaces import TINY_DENSE, TINY_TRAIN, Workspace

CUDA = torch.device("cuda")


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
    train = Train(**changes)
    assert training_step(train).uploads == sum(part.numel() > 0 for part in noise_batch(train, 1))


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


def test_a_gpu_without_bfloat16_is_refused_before_the_first_job(monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", "12.6")
    answers = {
        "is_available": True,
        "device_count": 1,
        "get_arch_list": ["sm_70"],
        "get_device_capability": (7, 0),
        "get_device_name": "Tesla V100",
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    paper = load_settings({"preset": "paper"})
    with pytest.raises(InputError, match=r"V100 has no bfloat16.*train\.precision: float32"):
        try_one_step(paper.runs, paper.compute)


@pytest.mark.parametrize("preset", ["paper", "lab", "baseline"])
def test_the_large_presets_take_the_tuned_path_on_cuda_alone(monkeypatch, preset):
    monkeypatch.setattr("crwalk.runtime.devices.find_spec", lambda _: "installed")
    settings = load_settings({"preset": preset})
    main, compute = settings.runs["main"], settings.compute
    assert {run.precision for run in settings.runs.values()} == {"bfloat16"}
    assert is_compiled(main, compute, CUDA)
    assert not is_compiled(main, compute, torch.device("cpu"))
    with kernels_for(main.precision, CUDA, compute.tune):
        assert torch.backends.cudnn.benchmark
        assert torch.backends.cudnn.deterministic
        assert torch.are_deterministic_algorithms_enabled()
    assert not torch.are_deterministic_algorithms_enabled()


CALLERS = """
import torch
from crwalk.runtime.precision import kernels_for

cuda, cudnn = torch.backends.cuda, torch.backends.cudnn
def read():
    return cuda.matmul.fp32_precision, cudnn.conv.fp32_precision, cudnn.deterministic
for setting in (
    "pass",
    "cuda.matmul.allow_tf32 = True",
    "torch.set_float32_matmul_precision('medium')",
    "cudnn.conv.fp32_precision = 'ieee'",
    "cuda.matmul.fp32_precision = 'ieee'",
    "cuda.matmul.fp32_precision = 'tf32'",
    "torch.backends.fp32_precision = 'tf32'",
):
    exec(setting)
    before = read()
    with kernels_for("float32", torch.device("cuda")):
        assert read()[0] != "tf32" and read()[1:] == ("ieee", True), setting
        assert not (cuda.matmul.allow_tf32 or cudnn.allow_tf32), setting
    assert read() == before, setting
"""


def test_the_callers_tf32_is_off_in_a_step_and_back_after_it():
    done = python("-c", CALLERS)  # torch has no way to undo these settings
    assert done.returncode == 0, done.stderr


def test_reflect_padding_stays_channels_last_on_cuda(monkeypatch):
    layer = convolution(8, 8, 3, 2, Network())
    with FakeTensorMode(), torch.no_grad():
        monkeypatch.setattr(F, "conv2d", lambda padded, *_: padded)
        there = torch.empty(2, 8, 9, 11, device="cuda", memory_format=torch.channels_last)
        assert layer(there).is_contiguous(memory_format=torch.channels_last)


@pytest.mark.parametrize(("side", "margin"), [(9, 3), (4, 3), (8, 1), (2, 1)])
def test_reflect_padding_has_torchs_values_and_gradient(side, margin):
    maps = torch.randn(2, 3, side, side + 1, dtype=torch.float64, requires_grad=True)
    padded = ReflectionPad.apply(maps, margin), F.pad(maps, [margin] * 4, "reflect")
    weights = torch.randn_like(padded[1])
    torch.testing.assert_close(*((y, *torch.autograd.grad(y, maps, weights)) for y in padded))


def test_the_rules_ask_for_what_the_settings_need(tmp_path):
    def planned(*settings):
        command = ["snakemake", "models", "--dry-run", "--config", "preset=demo", *settings]
        return workspace.run(*command)

    workspace = Workspace.new(tmp_path / "w")
    assert "gpu=1" in planned()
    assert "gpu=1" not in planned("compute={device: cpu}")


def test_the_papers_budget_follows_its_precision_and_fits_the_slurm_profiles_attempts():
    paper = load_settings({"preset": "paper"})
    main = paper.runs["main"]
    assert step_flops(main) == pytest.approx(step_cost(main, Compute()).flops, rel=0.1)
    days = main.steps * step_seconds(main, paper.compute, step_flops(main)) / 86_400
    exact = main.replace(precision="float32")
    assert step_seconds(exact, paper.compute, 1e13) > 10 * step_seconds(main, paper.compute, 1e13)
    profile = template() / "workflow/profiles/slurm/config.yaml"
    assert 2 < days < 4 < 6 * days < parse_yaml(profile.read_text(), profile)["retries"]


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


@pytest.mark.parametrize(
    ("memory", "mode", "each"),
    [
        ("81559", "Default", 4),
        ("12288", "Default", 2),
        ("[N/A]", "Default", 1),
        ("81559", "Exclusive_Process", 1),
    ],
)
def test_small_jobs_share_gpus_and_a_large_one_waits(tmp_path, monkeypatch, memory, mode, each):
    def would_wait(_):
        raise TimeoutError

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(gpus, "ask_driver", {"memory.total": [memory], "compute_mode": [mode]}.get)
    monkeypatch.setattr(gpus.time, "sleep", would_wait)
    with ExitStack() as jobs:
        got = [jobs.enter_context(reserve_gpus(1, is_small=True)) for _ in range(2 * each)]
        assert got == [["0"], ["1"]] * each
        for is_small in (True, False):
            with pytest.raises(TimeoutError):
                jobs.enter_context(reserve_gpus(1, is_small))
    with reserve_gpus(2), pytest.raises(TimeoutError), reserve_gpus(1, is_small=True):
        pass


def test_only_jobs_of_a_known_and_small_size_share_a_gpu(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo, baseline = (load_plan({"preset": name}) for name in ("demo", "baseline"))
    assert all(run.shares_gpu for run in demo.runs.values())
    assert [run.shares_gpu for run in baseline.runs.values()] == [False]
    sharing = {name.split(".")[0] for name, job in baseline.evaluations.items() if job.shares_gpu}
    assert sharing == {"main", "adapted", "untrained", "copy_first"}
