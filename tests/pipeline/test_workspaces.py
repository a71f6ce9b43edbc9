"""A workspace as people set one up: elsewhere, with links, inside a repository, with more files."""

import shutil

import pytest

from crwalk.runtime.errors import InputError
from crwalk.runtime.template import template
from crwalk.runtime.text import parse_yaml
from crwalk.settings.params import ParamsFiles, load_settings
from support.workspaces import Workspace, jobs_in


@pytest.fixture
def local(generated):
    return {name: str(generated / name) for name in ("videos", "davis")}


def test_dvc_notices_a_changed_baseline_inside_another_repository(tmp_path, local):
    (outer := Workspace(tmp_path)).run("git", "init", "--quiet")
    workspace = Workspace.tiny(tmp_path / "w", local=local)
    workspace.environment["DVC_SITE_CACHE_DIR"] = str(tmp_path / ".git/dvc")
    module = "import torch\ndef build(): return torch.nn.Conv2d(3, {}, 8, 8)"
    (workspace.root / "mine.py").write_text(module.format(16))
    workspace.edit(baselines={"mine": {"weights": "mine:build"}})
    workspace.repro()
    outer.commit()
    assert {"w/params.yaml", "w/dvc.lock"} < set(outer.run("git", "ls-files").split())

    before = workspace.metrics()["mine"]
    (workspace.root / "mine.py").write_text(module.format(2))
    assert workspace.repro() == ["evaluate", "figures", "page", "tables"]
    assert workspace.metrics()["mine"] != before


def test_a_folder_that_the_outer_repository_ignores_gets_its_own(tmp_path):
    Workspace(tmp_path).run("git", "init", "--quiet")
    (tmp_path / ".gitignore").write_text("/w\n")
    assert (Workspace.new(tmp_path / "w").root / ".git").exists()


def test_dvc_follows_linked_data_and_stops_at_a_link_that_it_cannot_record(tmp_path, local):
    workspace = Workspace.tiny(tmp_path / "w", local=local)

    def link(folder):
        (link := workspace.root / folder).mkdir(exist_ok=True)
        link.symlink_to(link.rename(tmp_path / f"disk-{folder}"))

    link("data")
    assert jobs_in(workspace.run("dvc", "repro", "data")) == ["resample"]
    assert list(workspace.root.glob("store/tiny/data/videos/*/8fps.shard"))
    assert "data" not in workspace.run("git", "status", "--porcelain").split()
    link("results")
    output = workspace.run("dvc", "repro", "models", status=255)
    assert "results is a link" in output
    assert "link data/tiny and results/tiny/models" in output
    assert jobs_in(output) == []


def test_snakemake_takes_the_workspaces_settings_from_any_folder_and_from_a_copy(tmp_path):
    workspace = Workspace.new(tmp_path / "w")
    workspace.edit(seeds=[0, 1])
    shutil.copy(workspace.root / "params.yaml", tmp_path / "copy.yaml")
    expected = workspace.snakemake("--dry-run")
    assert expected.count("train") == 22
    assert workspace.snakemake("--dry-run", "--directory", tmp_path / "elsewhere") == expected
    assert workspace.snakemake("--dry-run", "--configfile", tmp_path / "copy.yaml") == expected
    assert Workspace(tmp_path).snakemake("--dry-run", "-s", "w/workflow/Snakefile") == expected


@pytest.fixture
def with_config_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, **command_line):
        (path := tmp_path / "my.yaml").write_text(text)
        merged = parse_yaml(text, path) | command_line
        return load_settings(merged, ParamsFiles(None, (path,), command_line))

    return load


def test_a_config_file_may_be_written_as_params_yaml_is(with_config_file):
    assert with_config_file((template() / "params.yaml").read_text()) == load_settings()
    assert with_config_file("local: {demo: {davis: a}, lab: {davis: b}}").local == {"davis": "a"}
    assert with_config_file("presets: {mine: {seeds: [4]}}", preset="mine").seeds == (4,)
    assert with_config_file("train: {width: 5}").runs["main"].width == 5


def test_a_mistake_is_blamed_on_the_file_that_has_it(with_config_file):
    with pytest.raises(InputError, match=r"my\.yaml.*stepz"):
        with_config_file("train: {stepz: 5}")
    with pytest.raises(InputError, match=r"params\.yaml.*stepz"):
        with_config_file("seeds: [1]", train={"stepz": 5})
