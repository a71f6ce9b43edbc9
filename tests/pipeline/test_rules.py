"""The rules as a user of Snakemake meets them, and the Makefile's brief output."""

import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.dry_run import pending_jobs
from support.workspaces import Workspace

ROOT = Path(__file__).parents[2]


@pytest.fixture
def local(generated):
    return {name: str(generated / name) for name in ("videos", "davis")}


def test_every_rule_says_what_it_does(tmp_path):
    lines = Workspace.new(tmp_path / "w").run("snakemake", "--list-rules").splitlines()
    described = {found[1] for line in lines if (found := re.fullmatch(r"(\w+) \(.+\.\)", line))}
    with chdir(tmp_path):
        assert described > load_plan({}).names.keys()
    assert not [line for line in lines if line.isidentifier()]


@pytest.mark.parametrize("preset", ["lab", "pretrained"])
def test_plan_gets_its_jobs_from_snakemake(tmp_path, preset):
    workspace = Workspace.new(tmp_path / "w")
    with chdir(workspace.root):
        plan = load_plan({"preset": preset})
        for file in [part.shard_files[8] for part in plan.assets.parts.values()][:1]:
            file.parent.mkdir(parents=True)
            file.touch()
        pending = pending_jobs({"preset": preset})
    assert not (workspace.root / ".snakemake").exists()
    assert {name for rule, name in pending if rule == "evaluate"} == plan.evaluations.keys()
    planned = workspace.snakemake("--dry-run", "--config", f"preset={preset}")
    assert [rule for rule, _ in pending] == planned


def test_the_manuals_own_rule_reads_a_trained_model(tmp_path, local):
    *_, example = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)
    workspace = Workspace.tiny(tmp_path / "w", local=local, seeds=[0, 1])
    with (workspace.root / "workflow/Snakefile").open("a") as file:
        file.write(f"\n\n{example}")
    assert workspace.snakemake("own") == ["own", "resample", *["similarity"] * 2, *["train"] * 2]
    found = [float(path.read_text()) for path in workspace.root.glob("results/own/main-*.txt")]
    assert len(found) == 2
    assert all(0 < value <= 1 for value in found)
    assert workspace.snakemake("own") == []


def test_a_forked_job_gives_the_weights_of_a_new_process(tmp_path, local):
    compute = {"workers": 1}
    forked, new = (Workspace.tiny(tmp_path / n, local=local, compute=compute) for n in "ab")
    forked.snakemake("models")
    for target in ("data", "models"):  # a run of one job forks none
        new.snakemake(target)
    [a], [b] = (w.root.glob("results/tiny/models/*/model.safetensors") for w in (forked, new))
    assert a.read_bytes() == b.read_bytes()


@pytest.fixture
def checkout(tmp_path, local):
    """With the Makefile, a tiny demo, and this environment as if `make` had installed it."""
    workspace = Workspace.tiny(tmp_path / "w", "demo", local=local)
    shutil.copy(ROOT / "Makefile", workspace.root)
    with chdir(workspace.root):
        load_plan({}, record=True)
    workspace.commit()
    workspace.make = ["make", f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.ready"]
    return workspace


def test_make_is_brief_and_leaves_git_clean_until_dvc_records_the_demo(checkout):
    first = checkout.run(*checkout.make)
    assert len(first.splitlines()) < 50
    assert "Training: 1 of 1" in first
    assert "| Untrained" in first
    second = checkout.run(*checkout.make)
    assert len(second.splitlines()) < 10
    assert "Nothing to be done" in second
    assert checkout.run("git", "status", "--porcelain") == ""

    assert checkout.repro() == []
    checkout.commit()
    checkout.run(*checkout.make)
    assert "results/demo/report/tables/davis.md" in checkout.run("git", "ls-files")
    assert checkout.run("git", "status", "--porcelain") == ""


def test_make_shows_the_cause_of_a_failure_and_its_log(checkout):
    checkout.edit(presets={"demo": {"train": {"learning_rate": 1e30}}})
    output = checkout.run(*checkout.make, status=2)
    assert "the loss is not finite" in output
    [log] = set(re.findall(r"Its log is (\S+)", output))
    assert "the loss is not finite" in (checkout.root / log).read_text()
    assert len(output.splitlines()) < 50
