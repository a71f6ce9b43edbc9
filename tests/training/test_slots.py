"""An objective, a backbone or an augmentation of the user's, in one training."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch

import crwalk
from crwalk.encoders.weights import read_safetensors
from crwalk.settings.evaluation import Adapt
from crwalk.settings.instantiate import instantiate
from crwalk.settings.preset import Compute, Settings
from crwalk.settings.shards import Shards
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.adaptation import Adapter
from crwalk.training.batches import Batches
from crwalk.training.cost import step_cost
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from crwalk.training.trial import try_run
from support.training import in_a_process, tiny_run
from support.videos import texture
from support.workspaces import TINY_DENSE, TINY_TRAIN

ROOT, CPU = Path(__file__).parents[2], torch.device("cpu")


def target(name, /, **arguments):
    return {"_target_": name if "." in name else f"support.methods.{name}", **arguments}


SETTINGS = Settings(preset="tiny", runs={"main": Train()})
CONTRAST = "examples.frame_contrast.FrameContrast"
JITTER = target("kornia.augmentation.ColorJiggle", brightness=0.3, hue=0.1)
ALL_OWN = {"objective": target("Stateful"), "backbone": target("convnet"), "augmentation": JITTER}


@pytest.fixture(autouse=True)
def _beside_the_examples(monkeypatch):
    monkeypatch.chdir(ROOT)


def outputs(run):
    names = ("model.safetensors", "snapshot-1.safetensors", "log.csv")
    return [(run.out / name).read_bytes() for name in names]


@pytest.fixture(scope="module")
def trained(shard, tmp_path_factory):
    train(run := tiny_run(shard, tmp_path_factory.mktemp("own"), optimiser="muon", **ALL_OWN))
    return run


@pytest.mark.parametrize(
    ("built_in", "own"),
    [
        ({}, {"objective": target("crwalk.WalkObjective")}),
        (TINY_DENSE, {"nodes": "patches", "objective": target("crwalk.DenseWalkObjective")}),
        ({}, {"augmentation": target("torch.nn.Identity")}),
        (TINY_DENSE, {"augmentation": target("torch.nn.Identity")}),
    ],
    ids=["walk", "dense walk", "augmentation", "dense augmentation"],
)
def test_a_slot_that_changes_nothing_gives_the_same_bytes(shard, tmp_path, built_in, own):
    train(first := tiny_run(shard, tmp_path / "a", steps=4, **built_in))
    train(second := tiny_run(shard, tmp_path / "b", steps=4, **built_in | own))
    assert outputs(first) == outputs(second)


def test_an_augmentation_changes_the_frames_and_moves_no_crop(shard):
    plain, jittered = (
        Batches([shard], Train(**TINY_TRAIN, augmentation=each), Shards(), 0)
        for each in (None, JITTER)
    )
    assert not torch.allclose(jittered[0].frames, plain[0].frames / 255, atol=0.01)
    assert all(map(torch.equal, plain[0][1:], jittered[0][1:]))
    assert torch.equal(jittered[0].frames, jittered[0].frames)


def test_a_partial_target_is_called_later():
    flip = {"_target_": "torch.flip", "_partial_": True, "dims": [-1]}
    assert instantiate(Target(flip), "augmentation")(torch.arange(3)).tolist() == [2, 1, 0]


def test_a_killed_run_resumes_to_the_same_bytes(shard, tmp_path, trained):
    run = tiny_run(shard, tmp_path, {"workers": 1}, optimiser="muon", **ALL_OWN)
    assert in_a_process(run, "step", 8).returncode == -9
    train(run)
    assert outputs(run) == outputs(trained)
    assert list(pd.read_csv(run.out / "log.csv")) == ["step", "loss", "mean"]


def test_two_processes_resume_to_the_same_bytes(shard, tmp_path):
    whole, stopped = (tiny_run(shard, tmp_path / name, steps=6, **ALL_OWN) for name in "ab")
    assert in_a_process(whole, processes=2).returncode == 0
    shutil.copytree(whole.workdir, stopped.workdir)
    max(stopped.workdir.glob("checkpoint-*")).unlink()
    done = in_a_process(stopped, processes=2)
    assert "resuming from step 3" in done.stderr
    assert outputs(stopped) == outputs(whole)


def test_the_objectives_parameters_learn_and_adaptation_starts_from_them(trained):
    settings, path = trained.config.train, trained.out / "model.safetensors"
    stored = read_safetensors(path)[0]["objective.head.0.weight"]
    assert not torch.equal(stored, TrainState(settings, 0, CPU).weights["objective.head.0.weight"])
    encoder = crwalk.load_encoder(path, backbone="support.methods.convnet")
    adapter, frame = Adapter(encoder, Adapt(updates=2), settings), texture(50, 70)
    assert torch.equal(adapter.module.objective.head[0].weight, stored)
    adapter.learn([frame] * 4)
    assert encoder.encode(frame).shape == (8, 13, 18)
    assert not torch.allclose(adapter.encoder.encode(frame), encoder.encode(frame))


def test_loading_imports_nothing_that_the_header_names(trained, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "trap.py").write_text("def build(): ...")

    def with_header(**network):
        with safetensors.safe_open(trained.out / "model.safetensors", "pt") as file:
            header, state = json.loads(file.metadata()["crwalk"]), {}
        header["spec"]["network"] |= network
        safetensors.torch.save_file(state, tmp_path / "w", {"crwalk": json.dumps(header)})
        return tmp_path / "w"

    with pytest.raises(crwalk.InputError, match=r"--backbone trap\.build"):
        crwalk.load_encoder(with_header(backbone=target("trap.build")))
    nested = with_header(backbone=target("convnet", width=target("trap.build")))
    with pytest.raises(crwalk.InputError, match="name further code"):
        crwalk.load_encoder(nested, backbone="support.methods.convnet")
    with pytest.raises(crwalk.InputError, match="unknown key 'height'"):
        crwalk.load_encoder(with_header(height=3))
    assert "trap" not in sys.modules


def test_the_commands_take_a_backbone_by_name(trained, generated, tmp_path, crwalk_command):
    command = ["evaluate", "davis", "--data", generated / "davis", "--out", tmp_path]
    command += ["--weights", trained.out / "model.safetensors", "--protocol", "track"]
    assert "imports no code" in crwalk_command(*command, status=2).err
    assert "J&F-Mean" in crwalk_command(*command, "--backbone", "support.methods.convnet").out


@pytest.mark.parametrize("walk", [{}, {"nodes": "feature_map"}, TINY_DENSE], ids=str)
def test_recomputing_a_backbone_changes_no_weight(shard, walk):
    settings = Train(**TINY_TRAIN | walk, backbone=target("convnet", stride=16))
    states = [TrainState(settings, 0, CPU, Compute(recompute=each)) for each in (False, True)]
    for state in states:
        state.update(Batches([shard], settings, Shards(), 0)[0])
    torch.testing.assert_close(*(state.weights for state in states), rtol=0, atol=0)


@pytest.mark.parametrize(
    "own",
    [
        {"objective": target("examples.entropy.EntropyPenalty")},
        {"objective": target("examples.colour_reconstruction.ColourReconstruction")},
        {"objective": target(CONTRAST, queue=0, momentum=0.5), "temperature": 0.5},
        {"backbone": target("examples.backbones.ConvNeXt", width=8, depth=1)},
        {"backbone": target("examples.backbones.Timm", name="convnext_atto", stage=1)},
    ],
    ids=["entropy", "colour", "contrast", "transformers", "timm"],
)
def test_each_example_learns_with_muon_in_bfloat16_and_adapts(shard, own):
    if "Timm" in str(own):
        pytest.importorskip("timm", reason="torchvision does not import beside the pinned torch")
    settings = Train(**TINY_TRAIN, **own, optimiser="muon", precision="bfloat16")
    try_run("own", settings, SETTINGS, Adapt())
    state = TrainState(settings.replace(learning_rate=1e-3), 0, CPU)
    batch = Batches([shard], settings, Shards(), 0)[0]
    losses = []
    for _ in range(12):
        state.step = 0  # so that the objective's random draws stay the same too
        losses.append(state.update(batch)["loss"])
    assert losses[-1] < losses[0]


def test_the_cost_of_own_code_is_counted_as_that_of_the_walk():
    plain = Train(**TINY_TRAIN | {"batch_size": 6})
    own = plain.replace(objective=target("crwalk.WalkObjective"))
    flops = [step_cost(each, Compute()).flops for each in (plain, own)]
    assert flops[1] == pytest.approx(flops[0], rel=0.01)


@pytest.mark.parametrize(
    ("slot", "value", "message"),
    [
        ("objective", target("absent.Loss"), "found no module for absent.Loss"),
        ("objective", target("Statefull"), "has no Statefull. Did you mean 'Stateful'"),
        ("objective", target("Stateful", wieght=1), "unexpected keyword argument 'wieght'"),
        ("objective", target("Mistaken"), "missing a required argument: 'how'"),
        ("objective", target("Mistaken", how="bare"), 'a dict with "loss", and gave'),
        ("objective", target("Mistaken", how="unnamed"), "gave only .'total'"),
        ("objective", target("Mistaken", how="detached"), "with no gradient"),
        ("objective", target("Mistaken", how="beside"), "does not reach the encoder"),
        ("objective", target("Mistaken", how="vector"), r'"each" is \[3\]'),
        ("backbone", target("tokens"), r"should give a map .* and gave \[1, 8, 784\]"),
        ("backbone", target("halve"), "should give a torch module"),
        ("augmentation", target("halve"), r"keep a clip's shape .* gave \[2, 3, 24, 24\]"),
    ],
)
def test_a_mistake_names_its_setting(slot, value, message):
    with pytest.raises(crwalk.InputError, match=f"^runs.mine.{slot}: .*{message}"):
        try_run("mine", Train(**TINY_TRAIN, **{slot: value}), SETTINGS)


def test_an_exception_keeps_its_traceback(generated, tmp_path, crwalk_command):
    objective = json.dumps(target("Mistaken", how="raises"))
    command = ["train", generated / "videos", "--out", tmp_path]
    said = crwalk_command(*command, "--set", f"train.objective={objective}", status=2).err
    assert 'open("no such file")' in said
    assert "error: train.objective: support.methods.Mistaken raised FileNotFoundError" in said
    assert not list(tmp_path.iterdir())


def test_a_finished_run_goes_on_as_if_it_had_never_stopped(generated, tmp_path, crwalk_command):
    def run(folder, steps):
        changes = [f"train={json.dumps(TINY_TRAIN)}", "train.schedule=constant", "shards.size=48"]
        changes += [f"runs.mine.objective={json.dumps(target('Stateful'))}"]
        options = [word for change in changes for word in ("--set", change)]
        options += ["--out", tmp_path / folder, "--run", "mine", "--steps", steps]
        crwalk_command("train", generated / "videos", *options)
        return (tmp_path / folder / "model.safetensors").read_bytes()

    short = run("a", 6)
    assert run("a", 12) == run("b", 12) == run("a", 12) != short
    assert (tmp_path / "a/model-6.safetensors").read_bytes() == short
    record = json.loads((tmp_path / "a/provenance.json").read_text())
    assert list(record["snapshot_steps"].values()) == [2, 8]


def test_the_dense_walk_logs_both_its_terms(shard, tmp_path):
    train(run := tiny_run(shard, tmp_path, **TINY_DENSE))
    log = pd.read_csv(run.out / "log.csv")
    assert log["overlay_loss"].gt(0).all()
    np.testing.assert_allclose(log["loss"], log["walk_loss"] + 10 * log["overlay_loss"], atol=1e-3)
