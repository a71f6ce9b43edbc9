import codecs

import pytest
from pydantic import BaseModel

from crwalk.pipeline.workspace.create import template
from crwalk.runtime.errors import InputError
from crwalk.settings.params import (
    DERIVED,
    ParamsFiles,
    load_settings,
    parse_assignments,
    parse_yaml,
)
from crwalk.settings.preset import Settings

TEXT = (template() / "params.yaml").read_text()


@pytest.fixture(autouse=True)
def _no_params_here(tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")


def test_the_file_lists_every_setting_at_its_default():
    listed, paper = parse_yaml(TEXT, "params.yaml"), load_settings({"preset": "paper"})
    keys = {field.alias or name for name, field in Settings.model_fields.items()} - set(DERIVED)
    assert listed.keys() == keys | {"presets", "skip", "only"}
    of_paper = {"train": {"precision": "bfloat16"}, "compute": {"tune": True}}
    for name, section in paper:
        if isinstance(section, BaseModel) and name != "sources":
            assert listed[name].keys() == type(section).model_fields.keys()
            assert section.changes() == of_paper.get(name, {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("train.learning_rat=1", "unknown key 'learning_rat'. Did you mean 'learning_rate'"),
        ("runs.mine.edge_droput=0", r"runs.mine: .*Did you mean 'edge_dropout'"),
        ("evaluate.vip.top_k=3", r"evaluate.vip: .*Did you mean 'topk'"),
        ("seed=1", "Did you mean 'seeds'"),
        ("preset=papr", "Did you mean 'paper'"),
        ("skip=[fps_3]", "Did you mean 'fps_30'"),
        ("local.davs=x", "Did you mean 'davis'"),
        ("revisions={trian: 2}", "Did you mean 'train'"),
        ("train.edge_dropout=1.5", "train.edge_dropout: .*less than 1, got 1.5"),
        ("train.learning_rate=.nan", "train.learning_rate"),
        ("train.steps=true", "train.steps: should be a number"),
        ("train.fps=0", "train.fps: "),
        ("train.depth=34", "train.depth"),
        ("train.patch_size=512", "frame_size must be at least"),
        ("train.patch_area=[0.9, 0.7]", "lower bound"),
        ("train.shortest_cycle=9", "shortest_cycle"),
        ("train.overlay=true", "overlay needs nodes: cells"),
        ("runs.dense.patch_size=36", "multiple of 8"),
        ("runs.dense.noise=true", "do not apply to nodes: cells"),
        ("single_seed=[lenght_2]", "Did you mean 'length_2'?"),
        ("single_seed=[main]", "single_seed cannot list main"),
        ("score_snapshots=map", "score_snapshots should be a list of runs"),
        ("sweep.baselines=[tim_18]", "Did you mean 'timm_18'?"),
        ("runs.untrained={}", "'untrained' is taken"),
        ("runs={'../up': {}}", "runs"),
        ("seeds=[1, 1]", "twice"),
        ("train=3", "train should be a mapping"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(InputError, match=message):
        load_settings(parse_assignments([change]))


def test_overrides_apply_in_order():
    settings = load_settings({"preset": "demo", "train": {"width": "5"}, "adapt": "null"})
    assert (settings.runs["main"].width, settings.adapt) == (5, None)
    assert (settings.runs["length_2"].clip_length, settings.runs["length_2"].depth) == (2, 10)
    assert settings.evaluate.vip.size == 192


def test_an_edit_that_the_preset_hides_is_warned_of(tmp_path, caplog):
    (tmp_path / "params.yaml").write_text(TEXT.replace("  width: 64", "  width: 5"))
    for preset in ("paper", "demo", "small", "dense"):
        load_settings({"preset": preset})
    assert not caplog.text
    load_settings(files=ParamsFiles(tmp_path))
    assert "train.width has no effect: presets.demo.train.width overrides it" in caplog.text


def test_yaml_numbers(tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text(
        TEXT.replace("learning_rate: 1.0e-4", "learning_rate: 3e-4").replace(
            "fps: inf}", "fps: .inf}"
        )
    )
    assert parse_yaml("1e-4", "") == 0.0001
    runs = load_settings({"preset": "paper"}, ParamsFiles(tmp_path)).runs
    assert (runs["main"].learning_rate, runs["fps_inf"].fps) == (0.0003, "inf")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "crlf"],
)
def test_the_file_as_editors_save_it(tmp_path, content):
    (tmp_path / "params.yaml").write_bytes(content)
    assert load_settings(files=ParamsFiles(tmp_path)) == load_settings()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(TEXT + "seeds: [1]\n", "duplicate key"), ("a: [", "not valid YAML"), ("- 1", "mapping")],
    ids=["twice", "unclosed", "list"],
)
def test_broken_yaml_is_explained(tmp_path, content, cause):
    (tmp_path / "params.yaml").write_text(content)
    with pytest.raises(InputError, match=cause):
        load_settings(files=ParamsFiles(tmp_path))
