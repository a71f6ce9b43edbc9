"""Presets, runs and claims of the user's, and which keys their code enters."""

import sys
from pathlib import Path

import pytest

import crwalk
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.storage import write_text
from crwalk.settings.instantiate import locate
from crwalk.settings.params import ParamsFiles, load_settings, parse_assignments
from support.workspaces import Workspace

LOSS = {"_target_": "my_loss.Loss", "weight": 1, "power": 2}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text(Path("my_loss.py"), "from parts.maths import square\nclass Loss: ...\n")
    write_text(Path("src/parts/maths.py"), "def square(x): return x * x\n")
    return Workspace.new(tmp_path)


def names(**changes):
    return set().union(*load_plan(changes).names.values())


def labels(jobs):
    return {name.rpartition("-")[0] for name in jobs}


def test_a_preset_extends_another_and_keeps_only_some_runs(workspace, caplog):
    mine = {"extends": "small", "only": ["dense", "new"], "runs": {"new": {"blur": 1}}}
    runs = {"added": {"blur": 2}, "dropout_10": {"blur": 3}}
    later = {"extends": "mine", "seeds": [5], "runs": runs}
    workspace.edit(presets={"mine": mine, "later": later}, local={"small": {"vip": "there"}})
    settings = load_settings({"preset": "later"})
    assert settings.runs.keys() == {"main", "dense", "new", "added"}
    assert settings.runs["new"] == load_settings({"preset": "small"}).runs["main"].replace(blur=1)
    assert (settings.seeds, settings.local) == ((5,), {"vip": "there"})
    assert "dropout_10 is left out" in caplog.text


def test_a_run_inherits_the_arguments_of_the_same_target_alone():
    runs = {
        "heavy": {"objective": {"weight": 3}},
        "dotted": {"objective.weight": 3},
        "other": {"objective": {"_target_": "my_loss.Other"}},
        "none": {"objective": None},
    }
    found = load_settings({"train": {"objective": LOSS}, "runs": runs}).runs
    assert found["heavy"].objective.arguments == {"weight": 3, "power": 2}
    assert found["dotted"] == found["heavy"]
    assert found["other"].objective.arguments == {}
    assert found["none"].objective is found["map"].objective is None


def test_snakemakes_command_line_gives_arguments_their_types():
    given = {"runs": {"a": {"objective": LOSS | {"weight": "0.5", "on": "true", "way": "l2"}}}}
    found = load_settings(given, ParamsFiles(command_line=given)).runs["a"].objective
    assert found.arguments == {"weight": 0.5, "power": 2, "on": True, "way": "l2"}


def test_a_list_of_values_gives_a_run_for_each_and_a_plot():
    runs = {
        "weight": {"label": "Mine", "objective": LOSS, "objective.weight": [0.5, 2]},
        "crop": {"patch_area": [[0.2, 0.9], [0.5, 1]]},
    }
    plan = load_plan({"runs": runs, "only": ["weight", "crop_0.5-1"], "single_seed": ["weight"]})
    assert list(plan.settings.runs) == ["main", "weight_0.5", "weight_2", "crop_0.5-1"]
    assert plan.settings.runs["weight_2"].objective.arguments["weight"] == 2
    assert plan.study.methods["weight_2"].label == "Mine, objective.weight 2"
    values = plan.study.figures["run_weight"].target.arguments["values"]
    assert values == {"weight_0.5": 0.5, "weight_2": 2}


def test_a_run_is_scored_wherever_the_settings_ask_and_its_label_is_in_no_key():
    claim = {"text": "It helps", "better": "b", "worse": "main", "benchmark": "vip"}
    plain = {"a": {"blur": 1}, "b": {"blur": 2}}
    before = names(runs=plain)
    more = plain | {"a": {"blur": 1, "label": "A", "evaluate_on": ["jhmdb"]}}
    assert labels(names(runs=more, report={"claims": [claim]}) - before) == {"a.jhmdb", "b.vip"}
    everywhere = labels(names(runs=plain, benchmarks={"jhmdb": None}) - before)
    assert {"a.jhmdb", "b.jhmdb", "map.jhmdb"} <= everywhere


def test_code_enters_the_keys_of_only_the_results_that_name_it():
    runs = {"mine": {"objective": LOSS}}
    before, helper = names(runs=runs), Path("src/parts/maths.py")
    assert labels(before - names()) == {"mine", "mine.davis"}
    helper.write_text('"""Maths."""\n\ndef square(x):\n    return (x * x)  # of a number\n')
    Path("unrelated.py").write_text("x = 1")
    assert names(runs=runs) == before

    objective = load_plan({"runs": runs}).settings.runs["mine"].objective
    pinned = {"mine": {"objective": LOSS | {"_revision_": objective.root["_source_"]}}}
    helper.write_text("def square(x): return x ** 3")
    assert labels(names(runs=runs) - before) == {"mine", "mine.davis"}
    assert names(runs=pinned) == before


def test_a_job_refuses_code_that_changed_after_planning(monkeypatch):
    monkeypatch.setattr("sys.path", sys.path.copy())
    write_text(Path("edited_loss.py"), "class Loss: ...")
    runs = {"mine": {"objective": {"_target_": "edited_loss.Loss"}}}
    objective = load_plan({"runs": runs}).settings.runs["mine"].objective
    write_text(Path("edited_loss.py"), "class Loss: weight = 2")
    with pytest.raises(crwalk.InputError, match="changed during the run"):
        locate(objective, "objective")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("runs.a.objective={weight: 1}", "runs.a.objective: needs a _target_"),
        ("runs.a.objective={_target_: Loss}", "runs.a.objective: _target_ should be a dotted"),
        ("runs.a.objective={_target_: a.B, _convert_: all}", "unknown key '_convert_'"),
        ("runs.a.backbone={_target_: absent.build}", "runs.a.backbone: found no module"),
        ("runs.a.backbone={_target_: numpy.build}", "would import the installed module numpy"),
        ("runs.a.evaluate_on=[jhmbd]", "runs.a.evaluate_on: unknown benchmark 'jhmbd'. Did you"),
        ("runs.a.label=[]", "runs.a.label"),
        ("runs.a={blur: [1, 2], fps: []}", "runs.a.fps: the list of values is empty"),
        ("runs.a.blur=[1, 1.0]", "two runs would be named a_1"),
        ("only=[dnese]", "unknown run under only 'dnese'"),
        ("report.claims=[{text: a, better: mian, worse: map}]", "claims.0.better: unknown method"),
        ("report.figures.a={_target_: absent.plot}", "report.figures.a: found no module"),
        ("benchmarks.cells={layout: coco}", "benchmarks.cells.layout"),
        ("benchmarks.cells={}", "benchmarks.cells needs a layout"),
        ("benchmarks.davis={layout: vip}", "the name 'davis' is taken"),
        ("benchmarks.claims={layout: vip}", "a table has the name 'claims'"),
        ("evaluate.davs.topk=3", "evaluate: unknown key 'davs'. Did you mean 'davis'"),
    ],
)
def test_a_mistake_in_the_settings_is_named(change, message):
    if "numpy" in change:
        Path("numpy.py").touch()
    with pytest.raises(crwalk.InputError, match=message):
        load_plan(parse_assignments([change]))


def test_presets_cannot_extend_each_other(workspace):
    workspace.edit(presets={"a": {"extends": "b"}, "b": {"extends": "a"}})
    with pytest.raises(crwalk.InputError, match="leads back to a"):
        load_settings({"preset": "a"})
