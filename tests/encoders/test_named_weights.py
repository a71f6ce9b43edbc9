import re
import socket

import pytest
import torch

import crwalk
from crwalk.data import download
from crwalk.encoders import registry
from crwalk.pipeline import tasks
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.storage import file_hash, read_record
from crwalk.settings.params import load_settings, parse_assignments
from crwalk.training.job import TrainConfig
from support.checkpoints import backbone, in_layout


@pytest.fixture
def authors(tmp_path, server, monkeypatch):
    """A stand-in for the authors' file, on a loopback server."""
    torch.save(in_layout("authors", backbone(18)), path := tmp_path / "served.pth")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(registry, "AUTHORS_URL", server.add("a.pth", path.read_bytes()))
    monkeypatch.setattr(registry, "AUTHORS_CHECKSUM", f"sha256:{file_hash(path)}")
    monkeypatch.setattr(download, "FIRST_WAIT", 0)
    return path


def test_builtin_1_is_what_its_provenance_says():
    record = read_record(registry.FOLDER / "provenance-1.json", "provenance")
    assert crwalk.load_encoder("builtin-1").sha256 == record["weights_sha256"]
    config = TrainConfig.model_validate(record["settings"])
    changes = re.findall(r"--set (\S+)", (registry.FOLDER / "README.md").read_text())
    remade = load_settings(parse_assignments(["preset=dense", *changes]))
    assert (config.train, config.shards) == (remade.runs["main"], remade.shards)


def test_the_default_is_what_the_preset_of_its_name_makes():
    record = read_record(registry.FOLDER / "provenance.json", "provenance")
    assert crwalk.load_encoder().sha256 == record["weights_sha256"]
    assert record["init_sha256"] == registry.VERSIONS["builtin-2"]
    assert registry.named_file("builtin").stat().st_size <= 5_000_000
    config = TrainConfig.model_validate(record["settings"])
    remade = load_settings({"preset": "builtin"})
    trained = config.train.replace(objective=config.train.objective.bare)
    assert (trained, config.seed) == (remade.runs["colour"], remade.seeds[0])
    assert remade.runs["main"] == trained.replace(objective=None)


def test_builtin_2_is_builtin_1_with_another_surround():
    new, old = (crwalk.load_encoder(name).network for name in ("builtin-2", "builtin-1"))
    torch.testing.assert_close(new.state_dict(), old.state_dict(), rtol=0, atol=0)
    network = old.config.network.replace(surround=6, add_surround=True)
    assert new.config == old.config.replace(network=network)


def test_a_file_of_the_same_name_comes_first(weights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "builtin").write_bytes(weights.read_bytes())
    assert crwalk.load_encoder("builtin").sha256 == file_hash(weights)


def test_the_name_and_the_baseline_are_one_file():
    baseline = load_settings().baselines["authors"]
    assert (baseline.url, baseline.checksum) == (registry.AUTHORS_URL, registry.AUTHORS_CHECKSUM)


def test_the_authors_weights_are_fetched_once_and_checked_each_time(authors, server, tmp_path):
    assert [crwalk.load_encoder("authors").sha256 for _ in range(2)] == [file_hash(authors)] * 2
    assert len(server.ranges) == 1
    (tmp_path / "cache/crwalk/authors.pth").write_bytes(b"cut")
    with pytest.raises(crwalk.InputError, match="checksum differs"):
        crwalk.load_encoder("authors")


def test_another_file_at_the_address_is_not_kept(authors, server, tmp_path):
    server.add("a.pth", b"other")
    with pytest.raises(crwalk.InputError, match="does not match its checksum"):
        crwalk.load_encoder("authors")
    assert not (tmp_path / "cache/crwalk/authors.pth").exists()


def test_offline_it_says_where_to_put_the_file(authors, tmp_path, monkeypatch):
    place = tmp_path / "cache/crwalk/authors.pth"
    with socket.socket() as deaf:  # bound, but not listening
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(registry, "AUTHORS_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/a")
        with pytest.raises(crwalk.InputError, match=f"put it at {place}"):
            crwalk.load_encoder("authors")
        place.write_bytes(authors.read_bytes())
        assert crwalk.load_encoder("authors").sha256 == file_hash(authors)


def test_a_baseline_can_be_given_builtins_surround(generated, tmp_path, monkeypatch):
    """builtin-1 and builtin-2 have the same tensors, and differ only in their surround."""
    monkeypatch.chdir(tmp_path)
    baselines = {"one": {"weights": "builtin-1"}, "wide": {"weights": "builtin-1", "surround": 6}}
    baselines["builtin"] = {"weights": "builtin-2"}
    plan = load_plan({"baselines": baselines, "davis": str(generated / "davis"), "sweep": None})
    rows = {}
    for entry in plan.study.entries:
        if entry.benchmark == "davis" and entry.method in ("builtin", *baselines):
            tasks.evaluate(plan.evaluations[entry.path.stem], entry.path, plan.paths)
            rows[entry.method] = read_record(entry.path, "scores")["results"]
    assert rows["wide"] == rows["builtin"] != rows["one"]
