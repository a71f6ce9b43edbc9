"""Snakemake and DVC on one DAG, with the real tools and a local remote."""

import json
import shutil
from pathlib import Path

import pytest

import crwalk
from support.server import Server
from support.workspaces import Workspace, jobs_in

REPORT = ["figures", "page", "tables"]
RETRAINED = sorted(["train", "curve", "evaluate", *REPORT])
FIGURE = {"_target_": "crwalk.report.plots.over_training", "title": "", "runs": [["Ours", "main"]]}


@pytest.fixture(scope="module")
def origin(generated, tmp_path_factory):
    """Built by Snakemake, then recorded and pushed by DVC. Its data's server is gone afterwards."""
    folder = tmp_path_factory.mktemp("dvc")
    with Server() as server:
        videos, davis = (
            server.add(n, (generated / f"{n}.archive").read_bytes()) for n in ("videos", "davis")
        )
        sources = {"videos": {"url": videos}, "davis": {"files": [{"url": davis}]}}
        workspace = Workspace.tiny(folder / "origin", sources=sources)
        change(workspace, report={"figures": {"ours": FIGURE}})
        workspace.first_jobs = workspace.snakemake()
    workspace.repro_jobs = workspace.repro()
    workspace.run("dvc", "remote", "add", "--default", "store", folder / "remote")
    workspace.run("dvc", "push")
    workspace.commit()
    return workspace


@pytest.fixture
def clone(origin, tmp_path):
    workspace = origin.clone(tmp_path / "clone")
    workspace.run("dvc", "pull")
    return workspace


def change(workspace, **overrides):
    workspace.edit(presets={"tiny": overrides})


def test_dvc_repeats_no_job_of_snakemakes(origin):
    assert {"download_videos", "download_benchmark", "resample", *RETRAINED} == set(
        origin.first_jobs
    )
    assert origin.repro_jobs == []
    assert origin.metrics().keys() == {"main", "untrained", "copy_first"}


def test_a_fresh_clone_has_nothing_to_do(clone):
    assert json.loads(clone.run("dvc", "status", "--json")) == {"keys@tiny": ["always changed"]}
    assert clone.snakemake("--dry-run") == []
    assert clone.run("dvc", "repro").count("Running stage") == 1
    assert clone.run("git", "status", "--porcelain") == ""


def test_a_changed_learning_rate_retrains_and_snakemake_repeats_no_job_of_dvcs(clone, origin):
    change(clone, train={"learning_rate": 0.05})
    output = clone.run("dvc", "repro")
    assert jobs_in(output) == RETRAINED
    assert "Stage 'data@tiny' didn't change" in output
    assert clone.snakemake() == []
    assert clone.metrics()["main"] != origin.metrics()["main"]
    [diff] = json.loads(clone.run("dvc", "metrics", "diff", "--json")).values()
    assert "main.davis.J&F-Mean" in diff
    assert not any(key.startswith("untrained") for key in diff)

    # Going back finds the old model, and must not keep the newer tables.
    change(clone, train={"learning_rate": 1e-4})
    assert clone.snakemake() == REPORT
    assert clone.metrics() == origin.metrics()


def test_a_changed_k_evaluates_and_does_not_train(clone):
    change(clone, evaluate={"davis": {"topk": 3}})
    output = clone.run("dvc", "repro")
    assert jobs_in(output) == ["evaluate", "evaluate", *REPORT]
    assert all(f"Stage '{stage}@tiny' didn't change" in output for stage in ("data", "models"))


def test_a_changed_plot_only_plots(clone):
    package = shutil.copytree(Path(crwalk.__file__).parent, clone.root / "src/crwalk")
    clone.environment["PYTHONPATH"] = str(clone.root / "src")
    plots, picture = (
        package / "report/figures.py",
        clone.root / "results/tiny/report/figures/ours.png",
    )
    plots.write_text(plots.read_text().replace("whitegrid", "darkgrid"))
    before = picture.read_bytes()
    assert clone.repro() == ["figures", "page"]
    assert picture.read_bytes() != before


def test_data_is_known_by_content_not_place(clone, generated, tmp_path):
    here = shutil.copytree(generated / "videos", tmp_path / "here")
    clone.edit(local={"tiny": {"videos": str(here)}})
    assert clone.repro() == sorted(["resample", *RETRAINED])

    there = shutil.copytree(here, tmp_path / "over there", copy_function=shutil.copyfile)
    clone.edit(local={"tiny": {"videos": str(there)}})
    assert clone.repro() == []
    assert clone.snakemake("--config", f"videos={here}") == []

    # The same names and the same settings, but one video's content is another's.
    first, second, *_ = sorted(there.glob("*.mp4"))
    shutil.copyfile(first, second)
    assert clone.snakemake("--dry-run") == sorted(["resample", *RETRAINED])
    assert jobs_in(clone.run("dvc", "repro", "models")) == ["resample", "train"]


def test_experiments_and_plots_and_that_dvc_deletes_nothing(clone, origin):
    clone.snakemake("models", "--config", "train={steps: 8}")
    (clone.root / "data/tiny/notes.txt").write_text("Mine.")
    folders = [clone.root / name for name in ("data", "results/tiny/models")]
    files = {
        file: file.read_bytes()
        for folder in folders
        for file in folder.rglob("*.*")
        if file.is_file()
    }
    output = clone.run("dvc", "exp", "run", "--name", "sharp", "-S", "train.temperature=0.02")
    assert jobs_in(output).count("train") == 1
    for command in ("checkout --force", "pull --force", "exp apply sharp"):
        clone.attempt("dvc", *command.split())
        assert {file: file.read_bytes() for file in files} == files
    assert clone.metrics()["main"] != origin.metrics()["main"]
    assert "0.02" in clone.run("dvc", "exp", "show", "--only-changed", "--csv")
    clone.run("dvc", "plots", "show")
    assert "accuracy_1" in (clone.root / "dvc_plots/index.html").read_text()


@pytest.mark.parametrize("options", ["-S train.depth=18", "--temp -S train.steps=9"])
def test_an_experiment_with_a_value_that_the_preset_hides_stops(origin, tmp_path, options):
    output = origin.clone(tmp_path / "bare").run("dvc", "exp", "run", *options.split(), status=255)
    assert f"Set presets.tiny.{options.split()[-1].partition('=')[0]} instead" in output


def test_a_file_that_is_new_in_a_recorded_folder_is_recorded(clone):
    clone.snakemake("--dry-run")
    (clone.root / "data/tiny/notes.txt").write_text("Mine.")
    assert jobs_in(clone.run("dvc", "repro", "data")) == []
    assert (clone.root / "store/tiny/data/notes.txt").read_text() == "Mine."


def test_a_clone_without_data_rebuilds_tables_and_plans_only_what_is_new(origin, tmp_path):
    bare = origin.clone(tmp_path / "bare")
    shutil.rmtree(bare.root / "results/tiny/report")
    assert bare.snakemake("tables", "figures", "page") == REPORT
    assert bare.run("git", "status", "--porcelain") == ""
    bare.edit(runs={"sharp": {"temperature": 0.01}})
    planned = bare.snakemake("tables", "--dry-run")
    assert (planned.count("train"), planned.count("evaluate")) == (1, 1)


def test_forcing_a_rule_reaches_all_that_follows(clone):
    assert clone.snakemake("--dry-run", "--forcerun", "train") == RETRAINED


def test_snakemakes_own_report(origin, tmp_path):
    origin.run("snakemake", "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(name in page for name in ("claims.csv", "ours.png", "index.html", "resample"))
