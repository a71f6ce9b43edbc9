import logging
import os
import signal
import subprocess
import time

import pytest
import torch

from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import exclusive, read_record
from crwalk.training.checkpoints import load_checkpoint, saved_step
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from support.disks import full_disk
from support.gradients import first_gradient
from support.training import in_a_process, python, tiny_run
from support.workspaces import TINY_DENSE, Workspace

FILES = ("model.safetensors", "snapshot-1.safetensors", "snapshot-2.safetensors", "log.csv")


def products(run):
    return [(run.out / name).read_bytes() for name in FILES]


@pytest.fixture(scope="module")
def unbroken(shard, tmp_path_factory):
    train(run := tiny_run(shard, tmp_path_factory.mktemp("unbroken")))
    return products(run)


def test_kills_at_any_point_change_nothing(shard, tmp_path, unbroken):
    run = tiny_run(shard, tmp_path, {"workers": 1})
    for fault, saved in [(("step", 2), 0), (("save", 2), 3), (("step", 11), 9), (("save", 1), 9)]:
        assert in_a_process(run, *fault).returncode == -signal.SIGKILL
        assert saved_step(run.workdir) == saved
        assert not run.out.exists()
    assert "resuming from step 9 of 12" in in_a_process(run).stderr
    assert products(run) == unbroken
    assert len(list(run.workdir.glob("*checkpoint*"))) == 2


def test_a_killed_dense_walk_resumes_to_the_same_bytes(shard, tmp_path):
    train(whole := tiny_run(shard, tmp_path / "whole", **TINY_DENSE))
    broken = tiny_run(shard, tmp_path / "broken", {"workers": 1}, **TINY_DENSE)
    assert in_a_process(broken, "step", 8).returncode == -signal.SIGKILL
    assert saved_step(broken.workdir) == 6
    train(broken)
    assert products(broken) == products(whole)


def test_sigterm_saves_and_stops_and_sigusr1_saves_and_goes_on(shard, tmp_path, unbroken):
    run = tiny_run(shard, tmp_path, {"workers": 1, "checkpoint_steps": 99})
    stopped = in_a_process(run, "step", 5, "SIGTERM")
    assert (stopped.returncode, saved_step(run.workdir)) == (1, 5)
    assert "Traceback" not in stopped.stderr
    assert in_a_process(run, "step", 7, "SIGUSR1").returncode == 0
    assert list(run.workdir.glob("checkpoint-*07-*"))
    assert products(run) == unbroken


def test_time_alone_brings_a_checkpoint(shard, tmp_path):
    train(run := tiny_run(shard, tmp_path, {"checkpoint_steps": 99, "checkpoint_minutes": 1e-9}))
    assert list(run.workdir.glob("checkpoint-*11-*"))


def test_a_damaged_checkpoint_falls_back_to_the_one_before(shard, tmp_path, unbroken, caplog):
    caplog.set_level(logging.INFO, "crwalk")
    train(run := tiny_run(shard, tmp_path))

    def damage(path):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)

    damage(max(run.workdir.glob("checkpoint-*")))
    train(run)
    assert "is damaged" in caplog.text
    assert "resuming from step 9" in caplog.text
    assert products(run) == unbroken
    for path in run.workdir.glob("checkpoint-*"):
        damage(path)
    with pytest.raises(InputError, match="Every checkpoint"):
        train(run)


def test_a_lost_model_is_exported_again_without_the_data(shard, tmp_path, unbroken):
    train(run := tiny_run(shard, tmp_path))
    (run.out / "model.safetensors").unlink()
    train(run.replace(shard_files=[tmp_path / "gone"]))
    assert products(run) == unbroken


def test_other_settings_and_a_second_process_are_refused(shard, tmp_path):
    train(run := tiny_run(shard, tmp_path, steps=2))
    with pytest.raises(InputError, match=r"train.steps was 2, is 3"):
        train(tiny_run(shard, tmp_path, steps=3))
    with exclusive(run.workdir), pytest.raises(InputError, match="in use"):
        train(run)


def test_a_loss_that_is_not_finite_keeps_the_last_good_state(shard, tmp_path, monkeypatch):
    update = TrainState.update

    def diverging(self, clips):
        if self.step == 4:
            self.encoder.head.weight.data.fill_(torch.inf)
        return update(self, clips)

    monkeypatch.setattr(TrainState, "update", diverging)
    with pytest.raises(RunError, match=r"not finite by step 6.* at step 3"):
        train(run := tiny_run(shard, tmp_path))
    state = load_checkpoint(run.workdir)
    assert state["step"] == 3
    assert all(tensor.isfinite().all() for tensor in state["phi"].values())
    assert not run.out.exists()


def test_a_full_disk_leaves_nothing_that_counts_as_done(shard, tmp_path, unbroken):
    run = tiny_run(shard, tmp_path)
    with full_disk(20_000), pytest.raises(OSError, match=r"too large.*checkpoint"):
        train(run)
    assert not run.out.exists()
    assert not list(run.workdir.glob("*checkpoint*"))
    train(run)
    assert products(run) == unbroken


@pytest.mark.parametrize("changes", [{}, TINY_DENSE], ids=["paper", "dense"])
def test_two_processes_give_the_gradient_of_one(shard, tmp_path, changes):
    run = tiny_run(shard, tmp_path, batch_size=4, batch_norm="frozen", **changes)
    (tmp_path / "run.json").write_text(run.model_dump_json())
    done = python("-m", "support.gradients", tmp_path / "run.json", tmp_path / "g", processes=2)
    assert done.returncode == 0, done.stderr
    _, expected = first_gradient(run)
    assert expected.abs().max() > 1e-2
    for rank in "01":
        torch.testing.assert_close(
            torch.load(tmp_path / f"g{rank}"), expected, rtol=1e-4, atol=1e-6
        )


def test_two_processes_resume(shard, tmp_path):
    whole, broken = tiny_run(shard, tmp_path / "whole"), tiny_run(shard, tmp_path / "broken")
    assert in_a_process(whole, processes=2).returncode == 0
    assert in_a_process(broken, "step", 5, processes=2).returncode
    assert in_a_process(broken, "step", 8, "SIGTERM", processes=2).returncode
    assert "resuming from step 8" in in_a_process(broken, processes=2).stderr
    assert products(broken)[:3] == products(whole)[:3]


def test_the_training_rule_starts_torchrun(generated, tmp_path):
    places = {name: str(generated / name) for name in ("videos", "davis")}
    workspace = Workspace.tiny(tmp_path / "w", local=places, compute={"gpus": 2})
    workspace.environment["GLOO_SOCKET_IFNAME"] = "lo"
    workspace.snakemake("models")
    [record] = workspace.root.glob("results/tiny/models/*/provenance.json")
    assert read_record(record, "provenance")["processes"] == 2
    [log] = workspace.root.glob("scratch/tiny/logs/train/*.log")
    assert "training on 4 videos" in log.read_text()


def test_a_killed_workflow_resumes_to_the_same_weights(generated, tmp_path):
    places = {name: str(generated / name) for name in ("videos", "davis")}
    preset = {"local": places, "train": {"steps": 400}, "compute": {"checkpoint_steps": 10}}
    whole, broken = (Workspace.tiny(tmp_path / name, **preset) for name in ("whole", "broken"))
    whole.snakemake("models")

    def step():
        return max(map(saved_step, broken.root.glob("scratch/tiny/training/*")), default=0)

    snakemake, dvc = ["snakemake", "models", "--cores", "2"], ["dvc", "repro", "models"]
    for command in (snakemake, dvc):
        before, deadline = step(), time.monotonic() + 200
        options = {"cwd": broken.root, "env": broken.environment, "start_new_session": True}
        with subprocess.Popen(command, **options) as process:
            while step() < before + 30 and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.01)
            os.killpg(process.pid, signal.SIGKILL)
        assert before < step() < 400
    assert f"resuming from step {step()} " in broken.run(*dvc)
    [a], [b] = (w.root.glob("results/tiny/models/*/model.safetensors") for w in (whole, broken))
    assert a.read_bytes() == b.read_bytes()
