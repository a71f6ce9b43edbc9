"""What is refused before the first job, and what a failure costs afterwards."""

import os
import shutil
from contextlib import chdir

import pytest
import torch

from crwalk.pipeline import checks, disk
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.dry_run import pending_jobs
from crwalk.runtime import devices
from crwalk.runtime.errors import PERMANENT_FAILURE, InputError
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training import loop, preflight
from crwalk.training.state import TrainState
from support.training import tiny_run
from support.workspaces import TINY_TRAIN, Workspace, jobs_in

PAPER = {"main": Train()}


@pytest.fixture
def local(generated):
    return {name: str(generated / name) for name in ("videos", "davis")}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"compute": {"gpus": 3}}, "batch_size of 20 does not divide.*18 or 21"),
        ({"compute": {"gpus": 5}}, "dense-.*batch_size of 32"),
        ({"compute": {"device": "cuda:1"}}, "CUDA_VISIBLE_DEVICES=1"),
        ({"compute": {"device": "gpu"}}, "should be auto, cuda"),
        ({"compute": {"device": "mps", "gpus": 2}}, "MPS is one device"),
        ({"runs": {"slow": {"fps": 0.5}}}, "slow-.*do not fit in videos of 10 seconds"),
    ],
)
def test_settings_that_cannot_work(tmp_path, monkeypatch, changes, cause):
    monkeypatch.chdir(tmp_path)
    plan = load_plan({"preset": "paper"} | changes)
    with pytest.raises(InputError, match=cause):
        checks.check_settings(plan)


def test_a_dry_run_and_plan_refuse_them_too(tmp_path, crwalk_command):
    workspace = Workspace.new(tmp_path / "w")
    workspace.edit(preset="paper", compute={"gpus": 3})
    assert "does not divide" in workspace.run("snakemake", "--dry-run", status=2)
    with chdir(workspace.root):
        assert "does not divide" in crwalk_command("plan", status=2).err


def test_the_disk_is_checked_for_the_jobs_asked_for(tmp_path, server):
    workspace = Workspace.new(tmp_path / "w")
    videos = {"url": server.url("{n}"), "archives": 3, "replacements": None}
    workspace.edit(preset="paper", sources={"videos": videos}, shards={"size": 2**18})
    assert "needs about" in workspace.run("snakemake", "--dry-run")
    output = workspace.run("snakemake", "data", "--cores", "1", status=2)
    assert "The disk of data/paper has" in output
    assert not server.ranges
    workspace.snakemake("keys")


def test_each_folder_counts_on_its_own_disk(tmp_path, monkeypatch):
    if os.stat("/dev/shm").st_dev == tmp_path.stat().st_dev:  # noqa: PTH116
        pytest.skip("needs two file systems")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to("/dev/shm")
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda p: usage._replace(free=10**12 if "data" in str(p) else 10**11)
    )
    plan, jobs = load_plan({"preset": "paper"}), pending_jobs({"preset": "paper"})
    assert disk.shortage(plan, jobs) == ""
    (tmp_path / "data").unlink()
    assert "has 100.0 GB free" in disk.shortage(plan, jobs)


def test_too_little_memory_stops_snakemake_and_dvc_before_any_job(tmp_path, local):
    train = {"width": 64, "batch_size": 2**20}
    workspace = Workspace.tiny(tmp_path / "w", local=local, train=train)
    for command, status in ((["snakemake", "--cores", "1"], 2), (["dvc", "repro"], 255)):
        output = workspace.run(*command, status=status)
        assert "train.batch_size: " in output
        assert not list(workspace.root.glob("data/tiny/*"))
    assert workspace.snakemake("data") == ["resample"]  # which may be for another machine


def test_the_settings_that_would_fit_a_card_are_named(monkeypatch):
    monkeypatch.setattr(preflight, "describe", lambda _: "the card")
    error = preflight.too_large("main", Train(), Compute(), torch.device("cuda"), 24 * 10**9)
    assert [line.split(" (")[0].strip() for line in str(error).splitlines()[1:]] == [
        "compute.recompute: true",
        "compute.gpus: 4",
        "compute.recompute: true and train.precision: bfloat16",
        "train.accumulate: 4",
        "train.batch_size: 5",
    ]


def test_a_step_that_runs_out_of_memory_is_explained(shard, tmp_path, monkeypatch):
    def update(*_):
        raise torch.OutOfMemoryError

    preflight.try_one_step(runs := {"main": Train(**TINY_TRAIN)}, Compute())
    monkeypatch.setattr(TrainState, "update", update)
    with pytest.raises(InputError, match="main needs about"):
        preflight.try_one_step(runs, Compute())
    with pytest.raises(InputError, match="tiny needs about"):
        loop.train(tiny_run(shard, tmp_path))


@pytest.fixture
def old_driver(tmp_path, monkeypatch):
    (program := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 550.54.15\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    devices.unusable_gpu.cache_clear()
    yield
    devices.unusable_gpu.cache_clear()


@pytest.mark.usefixtures("old_driver")
def test_a_gpu_that_torch_cannot_use_stops_a_long_run_alone(shard, tmp_path, caplog):
    cause = "driver 550.54.15.*CUDA 13.0, which needs driver 580"
    with pytest.raises(InputError, match=f"{cause}.*compute.device: cpu"):
        loop.train(tiny_run(shard, tmp_path, steps=10**10))
    with pytest.raises(InputError, match=cause):
        devices.choose_device("cuda")
    preflight.refuse_fallback(PAPER, Compute(device="cpu"))
    loop.train(tiny_run(shard, tmp_path))
    assert "Using the CPU" in caplog.text


@pytest.mark.usefixtures("old_driver")
def test_a_gpu_that_the_user_hid_is_no_fault(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert devices.unusable_gpu() == ""


def test_only_a_failure_that_may_pass_is_retried(tmp_path, local, server):
    wrong = {"url": server.add("davis", b"other"), "checksum": "md5:00000000"}
    workspace = Workspace.tiny(
        tmp_path / "w",
        local={"videos": local["videos"]},
        sources={"davis": {"files": [wrong]}},
        train={"learning_rate": 1e30},
    )
    # A rule of the user's own stands for a job that a time limit ends without a word.
    with (workspace.root / "workflow/Snakefile").open("a") as file:
        file.write("\nrule killed:\n    output: 'never'\n    shell: 'exit 1'\n")
    command = ["snakemake", "data", "models", "killed", "--cores", "2", "--retries", "2"]
    output = workspace.run(*command, status=1)
    assert jobs_in(output).count("killed") == 3
    # Snakemake starts the other two again as well, but they fail before they do any work.
    assert len(server.ranges) == 1
    assert output.count("the loss is not finite") == 1
    [log] = workspace.root.glob("scratch/tiny/logs/train/*.log")
    assert "not finite" in log.read_text()
    assert PERMANENT_FAILURE in log.read_text()
    workspace.run(*command, status=1)
    assert len(server.ranges) == 2  # a new run tries again
