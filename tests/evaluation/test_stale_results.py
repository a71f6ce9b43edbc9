"""Results that could be stale, mislabelled or damaged, with nothing to show it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn import functional as F

import crwalk
from crwalk.data.media.masks import write_mask
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.config import protocol_from
from crwalk.evaluation.propagation.fused_search import FusedSearch
from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.provenance import code
from crwalk.runtime.storage import exclusive, read_record, write_record
from crwalk.settings.params import load_settings
from crwalk.settings.protocols import find_protocol
from crwalk.training.loop import train
from support.training import tiny_run
from support.videos import texture, write_frames


def test_overwrite_makes_the_predictions_again(generated, weights, tmp_path):
    first = crwalk.evaluate("davis", generated / "davis", weights, tmp_path)
    shutil.copy(tmp_path / "scene-00/00000.png", tmp_path / "scene-00/00003.png")
    assert crwalk.score("davis", generated / "davis", tmp_path)["global"] != first["global"]
    again = crwalk.evaluate("davis", generated / "davis", weights, tmp_path, overwrite=True)
    assert crwalk.score("davis", generated / "davis", tmp_path)["global"] == again["global"]


def test_an_option_for_points_acts_or_is_refused(generated, weights, tmp_path):
    def tracks(**option):
        options = {"protocol": "track", "overwrite": True, **option}
        crwalk.evaluate("jhmdb", generated / "jhmdb", weights, tmp_path, **options)
        return tuple(path.read_text() for path in sorted(tmp_path.glob("*/*.csv")))

    assert len({tracks(), tracks(context=1), tracks(topk=1), tracks(radius=1)}) == 4
    with pytest.raises(crwalk.InputError, match="temperature would have no effect"):
        tracks(temperature=3)


@pytest.mark.parametrize("release", [None, "711c32d"])
@pytest.mark.parametrize(
    ("benchmark", "given", "name", "context"),
    [
        ("davis", {"protocol": "dino", "context": 20}, "dino with context 20", 20),
        ("davis", {"protocol": "dino"}, "dino", 7),
        ("davis", {"context": 20}, "crw", 20),
        ("jhmdb", {"protocol": "track", "context": 7}, "track with context 7", 7),
        ("jhmdb", {"protocol": "track"}, "track", 20),
    ],
)
def test_a_value_beside_a_protocol_acts(
    tmp_path, monkeypatch, release, benchmark, given, name, context
):
    monkeypatch.chdir(Path(__file__).parents[1] / "formats" / release if release else tmp_path)
    settings = load_settings({"preset": "paper", "evaluate": {benchmark: given}})
    protocol = protocol_from(benchmark_class(benchmark), settings.evaluate)
    assert (protocol.name, protocol.context) == (name, context)


def test_the_report_has_no_variants_of_points_that_would_all_be_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = load_plan({"evaluate": {"jhmdb": {"protocol": "track", "radius": None, "size": 320}}})
    assert {entry.variant for entry in plan.study.entries if entry.benchmark == "jhmdb"} == {
        "final"
    }


def test_a_row_cannot_borrow_a_protocols_name():
    assert find_protocol({"name": "crw", "topk": 3}).name == "crw with topk 3"


@pytest.mark.parametrize("is_from_a_release", [False, True])
def test_a_finished_training_keeps_its_provenance(shard, tmp_path, monkeypatch, is_from_a_release):
    monkeypatch.setattr(code, "commit", lambda files: "first")
    train(run := tiny_run(shard, tmp_path))
    before = (run.out / "provenance.json").read_text()
    if is_from_a_release:
        record = read_record(run.workdir / "provenance.json", "provenance")
        kept = {key: record[key] for key in ("identity", "settings", "data")}
        write_record(run.workdir / "provenance.json", "provenance", kept)
    else:
        shutil.rmtree(run.out)  # as Snakemake does when the job is forced
    monkeypatch.setattr(code, "commit", lambda files: "later")
    train(run)
    assert (run.out / "provenance.json").read_text() == before
    assert json.loads(before)["commit"] == "first"


def test_the_train_command_uses_compute_gpus(generated, tmp_path, crwalk_command, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    command = ["train", generated / "videos", "--out", tmp_path, "--steps", 1, "--set"]
    assert "compute.gpus: 3" in crwalk_command(*command, "compute.gpus=3", status=2).err
    crwalk_command(*command, "compute.gpus=2")
    assert read_record(tmp_path / "provenance.json", "provenance")["processes"] == 2


def test_a_second_run_keeps_out_of_a_folder_in_use(weights, tmp_path):
    frames = write_frames(tmp_path / "frames", [texture(48, 64)] * 2)
    write_mask(tmp_path / "mask.png", np.tri(48, 64, dtype=np.uint8))
    (partial := tmp_path / "out/.masks.partial").mkdir(parents=True)
    with exclusive(tmp_path / "out"), pytest.raises(crwalk.InputError, match="in use"):
        crwalk.track(frames, weights, tmp_path / "out", mask=tmp_path / "mask.png")
    assert partial.exists()


def test_tied_votes_do_not_depend_on_how_the_two_searches_round(monkeypatch):
    torch.manual_seed(0)
    features, labels = F.normalize(torch.randn(16, 6, 7), dim=0), torch.rand(2, 6, 7)
    compare, dino = FusedSearch.compare, find_protocol("dino")
    monkeypatch.setattr(FusedSearch, "compare", lambda *arguments: compare(*arguments) - 2e-6)
    propagation = LabelPropagation([dino.knn], 0.1, features, labels, dino.propagation)
    *_, [last] = (propagation.step(features) for _ in range(8))
    assert torch.allclose(last, labels, atol=0.1)


@pytest.mark.parametrize("benchmark", ["davis", "jhmdb"])
def test_labels_that_are_not_finite_give_no_score(generated, weights, tmp_path, benchmark):
    with pytest.raises(crwalk.InputError, match="not finite"):
        crwalk.evaluate(benchmark, generated / benchmark, weights, tmp_path, temperature=1e-44)
    assert not (tmp_path / "scores.json").exists()


def test_points_from_many_frames_share_one_memory_bank_and_move_as_they_would_alone(weights):
    frames = [texture(64, 128)[:, 2 * t : 2 * t + 96] for t in range(8)]

    def follow(starts):
        tracker = crwalk.Tracker(weights, protocol="crw", context=3)
        for t, frame in enumerate(frames):
            result = tracker.step(frame)
            for name in starts.get(t, ()):
                result = tracker.add_points({name: (50.0, 20.0 + t)})
        return tracker, result.points

    tracker, together = follow({0: "a", 1: "b", 2: "c", 3: "a", 5: "bd"})
    for name, t in (("c", 2), ("a", 3), ("b", 5), ("d", 5)):
        np.testing.assert_allclose(together[name], follow({t: name})[1][name], atol=1e-3)
    [memory] = {group.memory for group in tracker._groups}
    in_use = len(memory.search.memory) - len(memory._released)
    assert in_use == 3 + 1 + 4  # the context, the latest frame, and four prompts
