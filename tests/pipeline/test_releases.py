"""The results that each release stored in git, read by today's package with no data."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from crwalk.encoders.registry import VERSIONS
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.create import ORIGIN
from crwalk.pipeline.workspace.migration import migrate
from crwalk.pipeline.workspace.upgrade import upgrade_workspace
from crwalk.runtime.storage import write_record
from support.releases import unpack
from support.workspaces import Workspace, jobs_in


def upgraded(commit, root):
    """Its own settings and results, without its package."""
    shutil.rmtree(unpack(commit, root) / "src/crwalk")
    if commit != "2b1d065":
        shutil.copy(Path(__file__).parents[1] / f"formats/{commit}/origin.json", root / ORIGIN)
    upgrade_workspace(root, {})
    return Workspace(root)


def scores_in(table):
    column = pd.read_csv(table, dtype=str)["J&F"]
    return sorted(pd.to_numeric(column, errors="coerce").dropna())


@pytest.mark.parametrize(
    ("commit", "preset", "builtin"),
    [
        ("2b1d065", "small", None),
        ("711c32d", "small", "builtin-1"),
        ("711c32d", "dense", "builtin-1"),
        ("1331d16", "small", "builtin-2"),
    ],
)
def test_the_tables_of_a_release_are_built_from_its_scores(tmp_path, commit, preset, builtin):
    workspace = upgraded(commit, tmp_path / "w")
    table = workspace.root / f"results/{preset}/report/tables/davis.csv"
    stored = scores_in(table)
    shutil.rmtree(table.parent)
    output = workspace.run("snakemake", "tables", "--cores", "1", "--config", f"preset={preset}")
    assert jobs_in(output) == ["tables"]
    assert len(stored) > 2
    assert scores_in(table) == stored
    text = table.with_suffix(".md").read_text()
    assert {version for version in VERSIONS if version in text} == {builtin} - {None}


def test_builtin_stays_at_the_version_of_its_scores_until_another_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def version(**baseline):
        return load_plan({"baselines": {"builtin": baseline}}).study.methods["builtin"].version

    assert version() == "builtin-3"
    made = {"provenance": {"weights_sha256": VERSIONS["builtin-1"]}}
    write_record(Path("results/demo/scores/builtin.vip-0123456789.json"), "scores", made)
    migrate({})
    assert (version(), version(weights="builtin-2")) == ("builtin-1", "builtin-2")


def test_an_unfinished_run_and_new_seeds_keep_the_builtin_that_it_began_with(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pinned = load_plan({"train": {"init": "builtin-1"}, "seeds": [0, 1]})
    began = {
        "settings": {"train": {"init": "builtin"}},
        "init_sha256": VERSIONS["builtin-1"],
    }
    workdir = pinned.runs[pinned.trained("main")[0]].workdir
    write_record(workdir / "provenance.json", "provenance", began)
    migrate({})
    plan = load_plan({"train": {"init": "builtin"}, "seeds": [0, 1]})
    assert plan.trained("main") == pinned.trained("main")
    assert plan.study.methods["main"].train.init == "builtin-1"
