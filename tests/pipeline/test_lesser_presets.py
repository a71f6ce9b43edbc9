"""`pretrained`, `baseline` and `lab`: their budgets, and their rules from download to tables."""

from contextlib import chdir

import pandas as pd

from crwalk.pipeline.disk import total_bytes
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.remaining import GpuBudget, elapsed, work
from crwalk.pipeline.workspace.dry_run import pending_jobs
from crwalk.report.ablation import differences
from crwalk.runtime.storage import read_record
from crwalk.settings.params import load_settings, merge
from crwalk.training.cost import step_cost
from crwalk.training.preflight import USABLE
from support import hosts
from support.workspaces import Workspace, jobs_in, work_here


def table(workspace, preset, name):
    return pd.read_csv(workspace.root / f"results/{preset}/report/tables/{name}.csv", index_col=0)


def test_lab_has_every_run_of_the_papers_within_its_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lab, paper = (load_plan({"preset": name}) for name in ("lab", "paper"))
    runs, compute, jobs = lab.settings.runs, lab.settings.compute, pending_jobs({"preset": "lab"})
    assert len(lab.runs) == len(paper.runs)
    assert differences(runs["main"], paper.settings.runs["main"]).keys() == {
        "steps", "batch_size", "patch_area", "learning_rate", "schedule",
    }  # fmt: skip
    assert elapsed(work(lab, jobs, GpuBudget(compute)), 1, compute) < 86_400 / 2
    assert max(step_cost(train, compute).memory for train in runs.values()) < USABLE * 24e9
    _, data, models, scratch = total_bytes(lab, jobs)
    assert 2 * (data + models) + scratch < 50e9


def test_lab_from_download_to_tables(kinetics_clips, generated, server, tmp_path):
    videos = hosts.kinetics(server, kinetics_clips) | {"replacements": None}
    workspace = Workspace.new(tmp_path / "w")
    workspace.edit(
        preset="lab",
        sources=hosts.benchmarks(server, generated),
        baselines=hosts.baselines(server),
        presets={
            "lab": merge(
                hosts.SHRUNK, {"sources": {"videos": videos}, "shards": {"max_skipped": 0.6}}
            )
        },
    )
    workspace.snakemake("data")
    with chdir(workspace.root):
        work_here(load_plan({}))
    assert set(workspace.snakemake()) == {"example", "tables", "figures", "page"}

    assert table(workspace, "lab", "ablations")["J&F"].between(1, 100).sum() == 20 + 3 + 3
    claims = table(workspace, "lab", "claims")
    assert set(claims[claims["Verdict"] == "not run"]["Comparison"]) == {
        "7 encoders without weights", "VIP, 4 frames against 1",
    }  # fmt: skip
    page = (workspace.root / "results/lab/report/index.html").read_text()
    assert "3 training videos (paper: about 240,000)" in page
    assert "precision bfloat16 (paper: float32)" in page


def test_baseline_is_the_released_recipe_from_download_to_tables(
    kinetics_clips, generated, server, tmp_path
):
    released = load_settings({"preset": "paper"}).runs["released"]
    assert load_settings({"preset": "baseline"}).runs == {"main": released}
    videos = hosts.kinetics(server, kinetics_clips) | {"replacements": None}
    changes = {"sources": {"videos": videos}, "shards": {"max_skipped": 0.6}, "sweep": None}
    workspace = Workspace.new(tmp_path / "w")
    workspace.edit(
        preset="baseline",
        sources=hosts.benchmarks(server, generated),
        baselines=hosts.baselines(server),
        presets={"baseline": merge(hosts.SHRUNK, changes)},
    )
    assert workspace.snakemake().count("train") == 1
    rows = ["Ours", "The authors' weights"]
    for name, metric in (("davis", "J&F"), ("parts_and_pose", "PCK@0.1")):
        scores = table(workspace, "baseline", name).loc[rows, metric]
        assert scores.astype(float).between(1, 100).all()


def test_pretrained_from_download_to_tables_with_dead_addresses(generated, server, tmp_path):
    baselines = hosts.baselines(server) | {
        "imagenet_18": hosts.checkpoint(server, "torchvision"),
        "uvc": {"url": server.add("uvc", b"no checkpoint")},
        "dinov2": {"url": "hf:./absent"},
    }
    workspace = Workspace.new(tmp_path / "w")
    workspace.edit(
        preset="pretrained",
        sources=hosts.benchmarks(server, generated) | {"videos": {"url": server.url("no/{n}")}},
        baselines=baselines,
        presets={
            "pretrained": {
                "baselines": {
                    name: {"url": None} for name in ("timm_18_at_07", "imagenet_18_surround")
                }
            }
        },
        evaluate={"jhmdb": {"size": 64}},
        compute={"threads": 1},
    )
    dead = ("/torchvision.pth", "/authors.pth", "/splits.zip")
    withheld = {name: server.files.pop(name) for name in dead}
    output = workspace.run("dvc", "repro")

    assert not {"download_videos", "resample", "train"} & set(jobs_in(output))
    davis = table(workspace, "pretrained", "davis")
    assert davis.loc[["Ours", "ImageNet ResNet-18", "UVC"], "J&F"].eq("not run").all()
    assert davis.loc["Ours", "Published J&F"] == 67.6
    assert "answered 404" in davis.loc["ImageNet ResNet-18", "Why not run"]
    assert "cannot be loaded" in davis.loc["UVC", "Why not run"]
    pose = table(workspace, "pretrained", "parts_and_pose")
    assert "splits.zip answered 404" in pose.loc["crwalk's builtin", "Why not run"]
    assert "authors.pth answered 404" in davis.loc["The authors' weights", "Why not run"]
    assert "hf:./absent cannot be loaded" in davis.loc["DINOv2 ViT-S/14", "Why not run"]
    assert float(davis.loc["crwalk's builtin", "J&F"]) > 0
    stored = [p for top in ("data", "results", "store") for p in (workspace.root / top).rglob("*")]
    assert not any(path.read_bytes().startswith(b"not run") for path in stored if path.is_file())

    server.files |= withheld
    workspace.edit(baselines={"uvc": {"url": None}, "dinov2": {"url": None}})
    workspace.snakemake()
    assert "Why not run" not in table(workspace, "pretrained", "davis")
    metrics = workspace.metrics("pretrained")
    assert metrics["imagenet_18"].keys() == metrics["authors"].keys() == {"davis", "jhmdb"}
    assert "authors+no_context" in metrics
    [scores] = workspace.root.glob("results/pretrained/scores/imagenet_18.davis-*")
    assert read_record(scores, "scores")["provenance"]["temperature"] == 0.05
    sweep = table(workspace, "pretrained", "sweep")
    assert list(sweep.index[sweep["m=1"].fillna("not run") != "not run"]) == [
        "The authors' weights"
    ]
    assert not (workspace.root / "results/pretrained/report/tables/ablations.csv").exists()
    verdicts = table(workspace, "pretrained", "claims")["Verdict"]
    assert verdicts["Longer paths help"] == "not run" != verdicts["Context helps"].iloc[0]
    assert len(list(workspace.root.glob("results/pretrained/scores/examples/*.jpg"))) == 2
