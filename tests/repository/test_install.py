import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import crwalk
from crwalk.data.media.masks import read_ids
from support.workspaces import Workspace, jobs_in

ROOT = Path(__file__).parents[2]


def test_a_wheel_brings_the_workflow_and_weights_that_track(generated, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
    [wheel] = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", wheel], check=True)

    outside = Workspace(tmp_path)
    outside.environment["PYTHONPATH"] = str(tmp_path / "site")
    where = outside.run(
        sys.executable, "-c", "from crwalk.runtime.template import *; print(template())"
    )
    assert where.startswith(str(tmp_path / "site"))
    davis = generated / "davis/DAVIS"
    video = min((davis / "JPEGImages/480p").iterdir())
    first = davis / "Annotations/480p" / video.name / "00000.png"
    outside.run(tmp_path / "site/bin/crwalk", "track", video, "--mask", first, "--out", "tracked")
    start, true, found = (
        read_ids(path) > 0
        for path in (first, first.with_stem("00004"), tmp_path / "tracked/masks/00004.png")
    )
    assert (found != true).sum() < (start != true).sum()

    outside.run(tmp_path / "site/bin/crwalk", "init", "w")
    outside.root = tmp_path / "w"
    assert {"generate", "train", "tables", "page"} <= set(outside.snakemake("--dry-run"))
    assert (outside.root / "examples/frame_contrast.py").exists()
    assert "report@demo" in outside.run("dvc", "stage", "list")
    assert (tmp_path / "site/crwalk/report/tables/published.toml").exists()
    assert (tmp_path / "site/crwalk/report/page.html").exists()
    assert (tmp_path / "site/crwalk/pipeline/workspace/earlier.json").exists()


def test_init_replaces_nothing(tmp_path, crwalk_command):
    (tmp_path / "params.yaml").write_text("mine")
    assert "already has params.yaml" in crwalk_command("init", tmp_path, status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("arguments", [["trian"], ["score", "kitti"], ["track", "v.mp4"]])
def test_a_wrong_command_exits_with_2(crwalk_command, arguments):
    assert crwalk_command(*arguments, status=2).err


def test_every_released_name_is_public_and_documented():
    assert set(crwalk.__all__) == {
        "DavisLayout", "DenseWalkObjective", "Encoder", "InputError", "Propagator", "Tracker",
        "WalkObjective", "cycle_losses", "evaluate", "load_encoder", "score", "track",
    }  # fmt: skip
    assert all(getattr(crwalk, name).__doc__ for name in crwalk.__all__)


@pytest.mark.parametrize("preset", ["small", "dense", "builtin", "rivals", "pretrained"])
def test_a_plain_clone_rebuilds_the_stored_tables(tmp_path, preset):
    workspace = Workspace.new(tmp_path / "w")
    for folder in ("results/sources", f"results/{preset}/scores"):
        shutil.copytree(ROOT / folder, workspace.root / folder, dirs_exist_ok=True)
    own = ROOT / f"results/{preset}/config.yaml"
    settings = ("--configfile", own) if own.exists() else ("--config", f"preset={preset}")
    output = workspace.run("snakemake", "tables", "--cores", "1", *settings)
    assert jobs_in(output) == ["tables"]
    built, stored = (
        {path.name: path.read_text() for path in root.glob(f"results/{preset}/report/tables/*")}
        for root in (workspace.root, ROOT)
    )
    assert "davis.md" in built
    assert built == stored
