"""Files that a release wrote must open in every later one. Add to `formats/`; never edit it.

The same files pin what each stage computes. Where one of these tests shows that a stage's output
has moved, raise its version in `pipeline/versions.json`, and store new files beside the old.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import crwalk
from crwalk.data.shards import read_index
from crwalk.encoders.weights import read_safetensors, save_weights
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.pipeline.checks import check_machine
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.versions import version
from crwalk.pipeline.workspace.create import ORIGIN
from crwalk.pipeline.workspace.upgrade import upgrade_workspace
from crwalk.runtime.provenance.code import STAGES
from crwalk.runtime.storage import (
    FORMATS,
    digest,
    pack_scores,
    read_record,
    write_record,
    write_text,
)
from crwalk.settings.target import Target
from crwalk.training.batches import Batches
from crwalk.training.checkpoints import save_checkpoint
from crwalk.training.loop import train
from support.training import tiny_run
from support.videos import texture
from support.workspaces import TINY_DENSE, Workspace

STORED = Path(__file__).parents[1] / "formats/1"


def test_todays_code_is_a_released_version():
    edited = [stage for stage in STAGES if isinstance(version(stage), str)]
    assert edited == [], "If the other tests of this file pass, run `make accept`."


def test_keys_stay_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = load_plan({"preset": "paper", "train": {"precision": "float32"}})
    names = set().union(*plan.names.values())
    assert {"main-592070ec15", "part_0-42c2e914d2", "main.davis-88968afe85"} <= names


def test_a_run_of_paper_in_float32_is_not_repeated_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("crwalk.pipeline.disk.shortage", lambda *_: "")

    def start(**changes):
        plan = load_plan({"preset": "paper", **changes})
        check_machine(plan, [("train", name) for name in plan.runs], trains_here=False)

    start()
    Path("results/paper/models/main-592070ec15").mkdir(parents=True)
    with pytest.raises(crwalk.InputError, match=r"main-592070ec15 again.*precision: float32"):
        start()
    start(train={"precision": "float32"})


@pytest.mark.parametrize(
    ("release", "builtin"),
    [("711c32d", "builtin-1"), ("1331d16", "builtin-2"), ("ea9e405", "builtin-2")],
)
def test_every_key_of_a_release_stays_the_same(tmp_path, monkeypatch, release, builtin):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED.with_name(release) / "params.yaml", tmp_path)
    for line in (STORED.with_name(release) / "keys.txt").read_text().splitlines():
        preset, count, expected = line.split()
        settings = {"preset": preset, "download": True}
        settings["baselines"] = {"builtin": {"weights": builtin}}  # the weights that it had
        names = sorted(set().union(*load_plan(settings).names.values()))
        names = [name for name in names if not name.startswith("untrained_")]  # which are newer
        assert (len(names), digest(names)) == (int(count), expected), preset


def test_a_stored_shard_holds_what_resampling_gives(shard):
    config = tiny_run(shard, Path()).config
    old, new = (
        Batches([path], config.train, config.shards, 0)[0]
        for path in (STORED / "8fps.shard", shard)
    )
    assert (old.frames.float() - new.frames).abs().mean() < 3  # encoders differ a little by version


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize(
    ("name", "walk"), [("1", {}), ("1-dense", TINY_DENSE)], ids=["paper", "dense"]
)
def test_training_gives_the_stored_log(tmp_path, name, walk, resumed, caplog):
    caplog.set_level("INFO", "crwalk")
    stored = STORED.with_name(name)
    run = tiny_run(STORED / "8fps.shard", tmp_path, width=2, embedding=8, **walk)
    if resumed:
        shutil.copytree(stored, run.workdir)
    train(run)
    old, new = (pd.read_csv(folder / "log.csv") for folder in (stored, run.out))
    # The stored logs left the overlay's term out of the loss.
    found = new[["step", "walk_loss" if walk else "loss"]]
    np.testing.assert_allclose(found, old[["step", "loss"]], atol=2e-3)
    assert ("resuming from step 9" in caplog.text) == resumed


def test_a_stored_run_of_the_users_resumes_and_its_weights_load(tmp_path, caplog):
    caplog.set_level("INFO", "crwalk")
    stored, backbone = STORED.with_name("2"), "support.methods.convnet"
    own = {
        "objective": {"_target_": "support.methods.Stateful"},
        "backbone": {"_target_": backbone},
    }
    run = tiny_run(STORED / "8fps.shard", tmp_path, embedding=8, **own)
    shutil.copytree(stored, run.workdir, ignore=shutil.ignore_patterns("model.*", "log.csv"))
    train(run)
    assert "resuming from step 9" in caplog.text
    old, new = (pd.read_csv(folder / "log.csv") for folder in (stored, run.out))
    np.testing.assert_allclose(new, old, atol=2e-3)
    old, new = (
        crwalk.load_encoder(folder / "model.safetensors", backbone=backbone).encode(texture(32, 40))
        for folder in (stored, run.out)
    )
    np.testing.assert_allclose(new, old, atol=2e-2)


def test_stored_weights_give_the_stored_scores(generated, tmp_path):
    stored = benchmark_class("davis").summarise(
        read_record(STORED / "scores.json", "scores")["results"][0]
    )
    found = crwalk.evaluate("davis", generated / "davis", STORED / "model.safetensors", tmp_path)
    assert found["global"]["J&F-Mean"] == pytest.approx(stored["J&F-Mean"], abs=5e-3)


def test_a_network_that_a_release_could_make_is_stored_in_the_same_bytes(tmp_path):
    state, config = read_safetensors(STORED / "model.safetensors")
    save_weights(tmp_path / "again", config, state)
    assert (tmp_path / "again").read_bytes() == (STORED / "model.safetensors").read_bytes()


def test_packed_scores_are_the_same_scores(tmp_path):
    plain = read_record(STORED / "scores.json", "scores")
    write_record(path := tmp_path / "scores.json", "scores", {"results": plain["results"]})
    assert json.loads(path.read_text())["version"] == 1  # which every release reads
    pack_scores(path)
    assert read_record(path, "scores")["results"] == plain["results"]
    assert read_record(STORED.parent / "scores-2/scores.json", "scores") == plain | {"version": 2}
    path.write_text(path.read_text().replace('"packed_results": "', '"packed_results": "AAAA'))
    with pytest.raises(crwalk.InputError, match="damaged"):
        read_record(path, "scores")


def test_stored_fingerprints_are_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text(Path("results/sources/paper.json"), (STORED / "sources.json").read_text())
    assert load_plan({"preset": "paper"}).sources["vip"].id == "0123456789"


def newer_files(folder, monkeypatch):
    """For each format, a call that opens a file of the next version as its users do."""
    state, config = read_safetensors(STORED / "model.safetensors")
    backbone = Target({"_target_": "own.build"})  # without which the version is 1
    config = config.replace(network=config.network.replace(backbone=backbone))
    run = tiny_run(STORED / "8fps.shard", folder)
    workspace = Workspace.new(folder / "w").root
    with monkeypatch.context() as patch:
        for kind, newest in FORMATS.items():
            patch.setitem(FORMATS, kind, newest + 1)
        patch.setattr("crwalk.runtime.storage.PLAIN", {})
        save_weights(folder / "weights", config, state)
        save_checkpoint(run.workdir, {"step": 1})
        write_record(folder / "other/provenance.json", "provenance", {})
        write_record(folder / "scores.json", "scores", {})
        write_record(Path("results/sources/lab.json"), "sources", {})
        write_record(Path("results/sources/paper.accepted.json"), "accepted", {})
        write_record(workspace / ORIGIN, "origin", {})
    shard = (STORED / "8fps.shard").read_bytes()
    (folder / "shard").write_bytes(shard.replace(b'"version": 1', b'"version": 2'))
    return {
        "weights": lambda: crwalk.load_encoder(folder / "weights"),
        "checkpoint": lambda: train(run),
        "provenance": lambda: train(run.replace(out=folder / "other")),
        "shard": lambda: read_index(folder / "shard"),
        "scores": lambda: read_record(folder / "scores.json", "scores"),
        "sources": lambda: load_plan({"preset": "lab"}),
        "accepted": lambda: load_plan({"preset": "paper"}),
        "origin": lambda: upgrade_workspace(workspace, {}),
    }


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readers = newer_files(tmp_path, monkeypatch)
    assert readers.keys() == FORMATS.keys()
    for kind, read in readers.items():
        with pytest.raises(crwalk.InputError, match=f"{kind} format .* Upgrade crwalk"):
            read()
