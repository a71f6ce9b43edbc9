from contextlib import chdir

import pandas as pd

from crwalk.data.shards import read_index
from crwalk.pipeline.plan import load_plan
from support import hosts
from support.workspaces import Workspace, jobs_in, work_here


def test_the_dry_run_plans_everything(tmp_path):
    jobs = Workspace.new(tmp_path / "w").snakemake("--dry-run", "--config", "preset=paper")
    counts = {rule: jobs.count(rule) for rule in ("download_videos", "resample", "train")}
    assert counts == {"download_videos": 242, "resample": 242, "train": 20}


def test_the_papers_own_rules_from_download_to_tables(kinetics_clips, generated, server, tmp_path):
    clips = kinetics_clips
    workspace = Workspace.new(tmp_path / "w")
    (workspace.root / "src/own.py").write_text(
        "import torch\ndef build(): return torch.nn.Conv2d(3, 9, 5, 5)"
    )
    workspace.edit(
        sources={"videos": hosts.kinetics(server, clips)} | hosts.benchmarks(server, generated),
        baselines=hosts.baselines(server) | {"own": {"weights": "own:build", "label": "Mine"}},
        **hosts.SHRUNK,
    )
    workspace.snakemake("data", "--config", "preset=paper")
    with chdir(workspace.root):  # the ablations in one process, as starting each takes minutes
        plan = load_plan({"preset": "paper"})
        work_here(plan, tuple(plan.settings.runs.keys() - {"main"}))
    output = workspace.run("snakemake", "--cores", "2", "--config", "preset=paper")
    assert {"train", "curve", "evaluate", "example", "page"} <= set(jobs_in(output))

    assert "vip: get VIP_Fine" in output
    assert not list(workspace.root.glob("scratch/paper/downloads/*"))
    [part] = workspace.root.glob("data/paper/videos/part_0-*")
    assert sorted(path.name for path in part.glob("*.shard")) == [
        f"{r}fps.shard" for r in (2, 30, 4, 8)
    ]
    index = read_index(part / "8fps.shard")
    assert index["skipped"].keys() == set(hosts.BAD_CLIPS)
    assert sorted(clips.iterdir())[1].name in index["names"]

    tables = workspace.root / "results/paper/report/tables"
    for name in ("ablations", "frame_rate", "feature_map"):
        scores = pd.read_csv(tables / f"{name}.csv")
        scores = scores[~scores.iloc[:, 0].str.endswith("as published")]
        assert scores["J&F"].between(1, 100).all()
        assert {"Mine", "crwalk's builtin"} <= set(scores.iloc[:, 0])
    assert "dense (not the paper's)" in (tables / "ablations.md").read_text()
    pose = pd.read_csv(tables / "parts_and_pose.csv", index_col=0)
    assert pose.loc["Ours", "mIoU"] == pose.loc["VINCE", "PCK@0.1"] == "not run"
    metrics = workspace.metrics("paper")
    assert all(metrics[row].keys() == {"davis", "jhmdb"} for row in ("main", "authors", "own"))
    assert len(metrics) == 20 + 2 + 3 + 3 + 3  # runs, floors, controls, baselines, main's variants
