"""Training from weights that exist: `crwalk train --init` and the setting `train.init`."""

import shutil

import pytest
import torch

import crwalk
from crwalk.encoders.registry import VERSIONS, named_file
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.migration import migrate
from crwalk.runtime.storage import file_hash, read_record, write_record
from crwalk.settings.params import load_settings
from crwalk.settings.training import Train
from crwalk.training.fine_tuning import initial_encoder
from support.videos import texture

QUICK = ["--steps", 2, "--set", "train.batch_size=2", "--set", "train.patch_size=32"]


def similarity(first, second):
    a, b = (crwalk.load_encoder(weights).encode(texture(64, 64)) for weights in (first, second))
    return float((a * b).sum(dim=0).mean())


@pytest.fixture
def fine_tune(generated, tmp_path, crwalk_command):
    def run(init, *more, status=0):
        arguments = "train", generated / "videos", "--out", tmp_path / "run", "--init", init
        return crwalk_command(*arguments, *QUICK, *more, status=status).err

    return run


def test_builtin_is_adapted_and_not_replaced(fine_tune, tmp_path):
    fine_tune("builtin")
    assert 0.9 < similarity("builtin", tmp_path / "run/model.safetensors") < 0.99999
    record = read_record(tmp_path / "run/provenance.json", "provenance")
    assert (
        record["init_sha256"]
        == record["identity"]["train.init"]
        == file_hash(named_file("builtin"))
    )
    assert record["settings"]["train"]["depth"] == 18  # and not the preset's 10


def test_a_run_resumes_from_moved_weights_but_not_from_other_ones(fine_tune, weights, tmp_path):
    fine_tune(weights)
    assert "resuming from step 2" in fine_tune(shutil.copy(weights, tmp_path / "a #1: b"))
    assert "train.init was" in fine_tune("builtin", status=2)


def test_another_projects_resnet_keeps_its_backbone_and_gets_a_seeded_head(tmp_path):
    theirs = initial_encoder(Train(padding="zeros"), seed=5).resnet.state_dict()
    torch.save({"state_dict": {f"backbone.{k}": v for k, v in theirs.items()}}, tmp_path / "w.pth")
    train = Train(init=str(tmp_path / "w.pth"), temperature=0.02)
    encoder, again, other = (initial_encoder(train, seed) for seed in (0, 0, 1))
    assert all(torch.equal(own, theirs[key]) for key, own in encoder.resnet.state_dict().items())
    assert [torch.equal(encoder.head.weight, each.head.weight) for each in (again, other)] == [1, 0]
    assert (encoder.config.temperature, encoder.config.network.padding) == (0.02, "zeros")


@pytest.mark.parametrize(
    ("init", "cause"),
    [("missing.pth", "is no file"), ("hf:facebook/dinov2-small", "cannot start from")],
)
def test_unusable_weights_are_refused_before_any_work(fine_tune, tmp_path, init, cause):
    assert cause in fine_tune(init, status=2)
    assert not (tmp_path / "run").exists()


def test_the_key_follows_the_content_of_the_weights(weights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def key(init, **more):
        return load_plan({"train": {"init": init, **more}}, record=True).trained("main")

    for name in ("a.safetensors", "b.safetensors"):
        shutil.copy(weights, name)
    first = key("a.safetensors")
    assert first == key("b.safetensors") == key("b.safetensors", width=24)
    shutil.copy(named_file("builtin"), "b.safetensors")
    assert len({*first, *key("b.safetensors"), *key(None)}) == 3
    (tmp_path / "a.safetensors").unlink()  # as in a clone that has only the scores
    assert key("a.safetensors") == first


@pytest.mark.parametrize(("recorded", "is_kept"), [("builtin", True), ("builtin-1", False)])
def test_new_shipped_weights_repeat_no_finished_run(tmp_path, monkeypatch, recorded, is_kept):
    """A run that named builtin-1 itself is another run than one from today's builtin."""
    monkeypatch.chdir(tmp_path)
    [name] = (old := load_plan({"train": {"init": "builtin-1"}})).trained("main")
    record = {
        "settings": {"train": {"init": recorded}},
        "init_sha256": VERSIONS["builtin-1"],
    }
    write_record(old.paths.curves / f"{name}.json", "provenance", record)
    migrate({})
    assert (load_plan({"train": {"init": "builtin"}}).trained("main") == [name]) == is_kept


def test_a_run_that_varies_the_architecture_trains_from_scratch(caplog):
    changes = {"wide": {"width": 96}, "dense": {"init": "w.pth"}}
    runs = load_settings({"train": {"init": "builtin"}, "runs": changes}).runs
    found = [runs[name].init for name in ("main", "map", "wide", "dense")]
    assert found == ["builtin", "builtin", None, "w.pth"]
    assert "wide has an architecture of its own" in caplog.text
