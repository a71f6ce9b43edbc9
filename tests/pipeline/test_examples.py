"""The examples, from a new workspace to their claims and their plot, by the real Snakemake."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from ruamel.yaml import YAML

from crwalk.runtime.storage import write_text
from crwalk.settings.params import merge
from support.layouts import write_youtube_vos
from support.workspaces import TINY_TRAIN, Workspace, jobs_in

EXAMPLES = Path(__file__).parents[2] / "examples"
FLAT = """
import crwalk

class Flat(crwalk.DavisLayout):
    marks = ("Annotations",)

    def __init__(self, folder, limit, only):
        self.only = only
        super().__init__(folder, limit)

    def listed(self):
        return sorted(path.name for path in self.root.glob("Annotations/480p/*"))[: self.only]
"""
REPORT = ["figures", "page", "tables"]


@pytest.fixture(scope="module")
def built(tmp_path_factory, generated):
    workspace = Workspace.new(tmp_path_factory.mktemp("examples") / "w")
    write_text(workspace.root / "src/flat.py", FLAT)
    scenes = {"train_videos": 4, "train_seconds": 1, "test_videos": 2, "test_frames": 5, "size": 64}
    small = {
        "synthetic": scenes,
        "shards": {"size": 48},
        "train": TINY_TRAIN,
        "snapshots": 0,
        "evaluate": {"jhmdb": {"size": 64}, "vip": {"size": 64}},
        "report": {"examples": False},
    }
    given = YAML(typ="safe", pure=True).load(EXAMPLES / "params.yaml")
    workspace.edit(baselines=None)
    workspace.edit(**merge(given, {"presets": {"examples": small}}), baselines={})
    workspace.snakemake()
    return workspace


@pytest.fixture
def workspace(built, tmp_path):
    return Workspace(shutil.copytree(built.root, tmp_path / "w"))


def read(workspace, name, preset="examples"):
    return pd.read_csv(workspace.root / f"results/{preset}/report/{name}.csv")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_each_method_reaches_its_row_its_claim_and_its_plot(built):
    claims = read(built, "tables/claims").set_index("Claim")
    metrics, scores = built.metrics("examples"), read(built, "scores")
    for claim, better, worse in [
        ("An entropy penalty helps", "entropy", "main"),
        ("The walk beats frame contrast", "main", "contrast"),
    ]:
        gain = metrics[better]["davis"]["J&F-Mean"] - metrics[worse]["davis"]["J&F-Mean"]
        assert claims.loc[claim, "Difference"] == pytest.approx(100 * gain, abs=0.051)
    rows = set(read(built, "tables/davis")["Method"])
    assert {"ConvNeXt", "Colour reconstruction", "The walk, temperature 0.1"} <= rows
    assert "With an entropy penalty" in set(read(built, "tables/parts_and_pose")["Method"])

    means = scores.query("metric == 'J&F-Mean'").groupby("method")["value"].mean().to_dict()
    expected = {row: m["davis"]["J&F-Mean"] for row, m in metrics.items() if "davis" in m}
    assert means == pytest.approx(expected)
    assert set(scores["method"]) == metrics.keys()
    assert scores["caveats"].str.contains("synthetic").all()
    assert '"weight": 0.1' in read(built, "runs").set_index("method").loc["entropy", "objective"]
    page = (built.root / "results/examples/report/index.html").read_text()
    assert all(f'id="{name}"' in page for name in ("margins", "run_temperature"))


def test_the_pictures_are_in_the_page_and_follow_the_scores_that_they_show(workspace):
    results = workspace.root / "results/examples"
    page = (results / "report/index.html").read_text()
    assert "<h3>Ours against Colour reconstruction</h3>" in page
    assert 'id="walk_1"' in page
    [scores] = results.glob("scores/contrast.davis-*.json")
    write_text(scores, scores.read_text() + "\n")
    output = workspace.run("snakemake", "--dry-run")
    assert jobs_in(output) == ["example", *REPORT]
    assert "name=walk-" in output


def test_a_comment_repeats_nothing_and_an_edit_only_what_names_it(workspace):
    examples = workspace.root / "examples"
    edit(examples / "entropy.py", "import torch\n", "import torch  # of course\n")
    assert workspace.snakemake("--dry-run") == []
    edit(examples / "plots.py", "linewidth=1", "linewidth=2")
    assert workspace.snakemake("--dry-run") == ["figures", "page"]
    edit(examples / "entropy.py", "1e-12", "1e-9")
    output = workspace.run("snakemake", "--dry-run")
    assert jobs_in(output) == sorted(["train", "curve", "evaluate", "evaluate", *REPORT])
    assert all("name=entropy" in line for line in output.splitlines() if "wildcards:" in line)


def test_a_mistake_stops_the_run_before_any_job(workspace):
    edit(workspace.root / "examples/entropy.py", "walk.backward", "walk.backwards")
    output = workspace.run("snakemake", "--cores", "2", status=2)
    assert "error: runs.entropy.objective: examples.entropy.EntropyPenalty raised" in output
    assert 'entropy.py", line' in output
    assert jobs_in(output) == []


def test_dvc_sees_an_edit_in_the_top_folder_and_reaches_an_argument(workspace):
    workspace.edit(presets={"examples": {"only": ["entropy"], "report": {"figures": None}}})
    workspace.edit(presets={"examples": {"report": {"figures": {}}}})
    assert workspace.repro() == REPORT
    assert not (workspace.root / "results/examples/report/figures/margins.png").exists()
    edit(workspace.root / "examples/entropy.py", "1e-12", "1e-9")
    assert workspace.repro().count("train") == 1
    workspace.commit()
    change = "presets.examples.runs.entropy.objective.weight=0.5"
    assert jobs_in(workspace.run("dvc", "exp", "run", "-S", change)).count("train") == 1
    runs = read(workspace, "runs").set_index("method")
    assert '"weight": 0.5' in runs.loc["entropy", "objective"]


def test_every_run_is_scored_on_benchmarks_of_the_users(workspace, generated, tmp_path):
    layouts = {
        "cells": {"layout": "davis"},
        "late": {"layout": "youtube-vos"},
        "server": {"layout": "youtube-vos"},
        "flat": {"_target_": "flat.Flat", "only": 1},
    }
    paths = {
        "cells": generated / "davis",
        "flat": generated / "davis",
        "late": write_youtube_vos(tmp_path / "late"),
        "server": write_youtube_vos(tmp_path / "server", first_only=True),
    }
    claim = {"text": "Grey helps", "better": "grey", "worse": "main", "benchmark": "late"}
    mine = {"only": ["grey"], "benchmarks": layouts, "report": {"claims": [claim]}}
    workspace.edit(
        presets={"examples": mine}, local={"examples": {k: str(v) for k, v in paths.items()}}
    )
    assert "train" not in workspace.snakemake("tables")
    grey = workspace.metrics("examples")["grey"]
    assert grey["cells"]["J&F-Mean"] == grey["davis"]["J&F-Mean"] != grey["flat"]["J&F-Mean"]
    assert read(workspace, "tables/flat")["Data"][0].startswith("flat, 1 synthetic video,")
    assert read(workspace, "tables/claims")["Videos"][0] == 1
    why = read(workspace, "tables/server").set_index("Method").loc["Ours", "Why not run"]
    assert (workspace.root / why.partition("upload ")[2]).exists()
