"""What the real tools do after a change of code, weights or data, and after a kill."""

import csv
import io
import json
import os
import re
import shutil
import signal
import time

import psutil
import pytest

import crwalk
from support.clones import LOSS, VOTE, Clone
from support.workspaces import Workspace, jobs_in

RETRAINED = ["curve", "evaluate", "tables", "train"]
IDLE = "walk/loss.py", "EPSILON = ", "UNUSED = 1\nEPSILON = "


@pytest.fixture(scope="module")
def built(generated, tmp_path_factory):
    local = {name: str(generated / name) for name in ("videos", "davis")}
    root = tmp_path_factory.mktemp("clone") / "w"
    clone = Clone.tiny(root, local=local, train={"learning_rate": 0.02})
    clone.commit()
    clone.build()
    clone.commit()
    return clone


@pytest.fixture
def clone(built, tmp_path):
    return built.copy(tmp_path / "w")


def provenance(path):
    record = json.loads(path.read_text())
    return record.get("provenance", record)


def test_an_edited_loss_stops_the_run_until_it_is_redone_and_undoing_it_costs_nothing(clone, built):
    clone.edit_code("walk/loss.py", "EPSILON = ", "# A comment.\nEPSILON =   ")
    clone.edit_code("runtime/console.py", "LINES = 30", "LINES = 20")
    assert jobs_in(clone.build()) == ["tables"]

    clone.edit_code(*LOSS)
    for more in ([], ["--config", "seeds=[0, 1]", "runs={other: {temperature: 0.5}}"]):
        output = clone.build(*more, status=2)
        assert jobs_in(output) == []
        assert all(text in output for text in ("walk/loss.py", "Trainings: main", "crwalk redo"))

    output = clone.run("crwalk", "redo", "main")
    assert jobs_in(output) == sorted([*RETRAINED, "figures", "page"])
    assert f"{100 * clone.score():.1f}, and {100 * built.score():.1f} before." in output
    assert (redone := clone.score()) != built.score()
    assert "Made from uncommitted code: Ours." in clone.table()
    clone.one("report/tables/davis.tex").unlink()
    assert clone.snakemake("--dry-run") == ["page", "tables"]

    # Of the two stored trainings, the one that was last in use is accepted.
    clone.edit_code(*IDLE)
    clone.run("crwalk", "accept")
    assert "train" not in jobs_in(clone.build())
    assert clone.score() == redone

    clone.undo(*IDLE)
    clone.undo(*LOSS)
    assert jobs_in(clone.build()) == ["tables"]
    assert clone.table() == built.table()


def test_accepted_results_are_current_in_every_clone_until_the_next_edit(clone, tmp_path):
    clone.edit_code(*IDLE)
    assert "Did you mean 'main'" in clone.run("crwalk", "accept", "mian", status=2)
    clone.run("crwalk", "accept", "main")
    clone.commit()
    other = Clone(clone.clone(tmp_path / "other").root)
    assert other.snakemake("tables") == []
    assert jobs_in(clone.build("--config", "seeds=[0, 1]")).count("train") == 1
    assert "mean of 2 seeds" in clone.table()
    clone.edit_code(*LOSS)
    assert "walk/loss.py" in clone.build("--dry-run")

    # This clone has no model, so a new score would cost a training.
    other.edit_code(*VOTE)
    assert "Scores: " in other.run("snakemake", "tables", "--cores", "1", status=2)


def test_a_model_with_other_bytes_is_scored_again_and_is_marked_until_it_can_be(
    clone, built, generated, weights, tmp_path
):
    shutil.copytree(generated / "davis", clone.root / "davis")
    clone.set(local={"davis": "davis"})
    assert jobs_in(clone.build()) == []
    (clone.root / "davis").rename(clone.root / "away")  # it is on record, but no longer here
    shutil.copy(weights, model := clone.one("models/*/model.safetensors"))
    output = clone.build("--forcerun", "evaluate")
    assert jobs_in(output) == ["tables"]
    assert "kept as they are" in output
    assert f"{100 * built.score():.1f}‡" in clone.table()

    (clone.root / "away").rename(clone.root / "davis")
    assert jobs_in(clone.build()) == ["evaluate", "tables"]
    true = crwalk.evaluate("davis", generated / "davis", model, tmp_path / "out")["global"]
    assert clone.score() == pytest.approx(true["J&F-Mean"]) != built.score()

    for folder in (clone.results / "models", clone.root / "scratch"):
        shutil.rmtree(folder)
    assert jobs_in(clone.build()) == RETRAINED
    assert "‡" not in clone.table()
    curve = provenance(clone.one("scores/curves/*"))
    assert curve["weights_sha256"] == crwalk.load_encoder(model).sha256


def test_an_edited_vote_and_a_deleted_or_forced_score_reach_the_report(clone, built):
    clone.edit_code(*VOTE)
    assert jobs_in(clone.build()) == ["evaluate"] * 3 + ["tables"]
    assert clone.score() != built.score()
    assert clone.score("untrained") != built.score("untrained")
    clone.undo(*VOTE)

    [score] = (path for path in clone.results.glob("scores/untrained.*") if "+" not in path.name)
    score.unlink()
    assert jobs_in(clone.build()) == ["evaluate", "tables"]
    assert clone.table() == built.table()
    assert jobs_in(clone.build("--dry-run", "--forcerun", "evaluate")).count("evaluate") == 3


def test_a_forced_training_sets_its_checkpoints_aside_and_asks_nothing(clone, built):
    assert clone.snakemake("models", "--forcerun", "train") == ["train"]
    [kept] = clone.root.glob("scratch/tiny/replaced/*/model.safetensors")
    assert kept.read_bytes() == built.one("models/*/model.safetensors").read_bytes()


def test_a_changed_default_is_named_and_cannot_be_accepted(clone):
    clone.edit_code("settings/training.py", "Positive = 0.07", "Positive = 0.05")
    clone.edit(train={"temperature": 0.05})
    assert "main was trained with temperature 0.07, not 0.05" in clone.build(status=2)
    assert "use `crwalk redo`" in clone.run("crwalk", "accept", status=2)


def test_whatever_a_stage_imports_counts_and_comments_do_not(clone):
    def keys():
        code = (
            "from crwalk.pipeline.plan import load_plan; p = load_plan({}); "
            "print(*p.assets.parts, *p.runs, next(iter(p.evaluations)), p.report_keys['tables'])"
        )
        return clone.run("python", "-c", code).split()

    found = [keys()]

    def changed(edit):
        edit()
        found.append(keys())
        stages = zip(("resample", "train", "evaluate", "tables"), *found[-2:], strict=True)
        return [stage for stage, old, new in stages if old != new]

    def add_a_line(name, line="ADDED = 1"):
        return lambda: clone.edit_code(name, "\nfrom crwalk", f"\n{line}\nfrom crwalk")

    assert changed(add_a_line("runtime/devices.py", "# A comment.")) == []
    assert changed(add_a_line("runtime/devices.py")) == ["train", "evaluate", "tables"]
    assert changed(add_a_line("data/resample.py")) == ["resample", "train", "tables"]
    assert changed(add_a_line("report/study.py")) == ["tables"]
    (mine := clone.root / "src/crwalk/walk/losses/mine.py").parent.mkdir()
    assert changed(lambda: mine.write_text("WEIGHT = 1")) == []
    assert changed(add_a_line("walk/loss.py", "from .losses import mine")) == ["train", "tables"]
    assert changed(lambda: mine.write_text("WEIGHT = 2")) == ["train", "tables"]


def test_git_cannot_leave_the_tables_of_other_settings(clone, built):
    clone.set(train={"steps": 6})
    clone.build()
    assert (table := clone.table()) != built.table()
    for folder in ("results", "results/tiny/report/tables"):
        clone.run("git", "restore", folder)
        assert jobs_in(clone.build()) == ["tables"]
        assert clone.table() == table


def test_a_rule_of_ones_own_runs_again_as_in_any_workflow_and_crwalks_do_not(clone):
    rules = (snakefile := clone.root / "workflow/Snakefile").read_text()
    rule = """
rule mine:
    input: expand(rules.train.output.history, name=plan.trained("main"))
    output: "mine.txt"
    params: n={}
    shell: "{} -n {{params.n}} {{input}} > {{output}}; test ! -e die || kill -9 $PPID"
"""

    def run(n, command):
        snakefile.write_text(rules + rule.format(n, command))
        return clone.snakemake("mine")

    assert [run(1, "head"), run(1, "head")] == [["mine"], []]
    assert [run(2, "head"), run(2, "tail")] == [["mine"], ["mine"]]
    clone.set(train={"steps": 6})
    (clone.root / "die").touch()
    clone.run("snakemake", "mine", "--cores", "1", status=-9)
    assert (clone.root / "mine.txt").read_text().splitlines()[-1].startswith("6,")
    (clone.root / "die").unlink()
    assert run(2, "tail") == ["mine"]

    # Snakemake would find the model older than its shard, and then its inputs changed.
    for shard in clone.root.glob("data/tiny/videos/*/*"):
        shard.touch()
    model = max(clone.results.glob("models/*/model.safetensors"), key=lambda p: p.stat().st_mtime)
    assert clone.snakemake("models", model.relative_to(clone.root)) == []
    shutil.rmtree(clone.root / "data")
    assert clone.snakemake("models") == []


def test_an_experiment_runs_its_own_code_or_stops(built, tmp_path):
    clone = Clone(built.clone(tmp_path / "w").root)
    clone.edit_code(*LOSS)
    assert "crwalk redo" in clone.run("dvc", "exp", "run", status=255)
    clone.run("dvc", "exp", "run", "--queue", "--name", "negated", "-S", "train.temperature=0.1")
    clone.undo(*LOSS)
    clone.run("dvc", "exp", "run", "--run-all")
    table = csv.DictReader(io.StringIO(clone.run("dvc", "exp", "show", "--csv")))
    [experiment] = (row for row in table if row["Experiment"] == "negated")
    assert experiment["train.temperature"] == "0.1"
    assert len(experiment) < 50
    clone.run("dvc", "exp", "apply", "negated")
    assert float(experiment["main.davis.J&F-Mean"]) == pytest.approx(clone.score())
    with (clone.results / "report/training.csv").open() as file:
        assert float(next(csv.DictReader(file))["loss"]) < 0


def test_a_readme_among_the_data_repeats_nothing(clone, generated, tmp_path):
    local = {
        name: shutil.copytree(generated / name, tmp_path / name) for name in ("videos", "davis")
    }
    (local["videos"] / "README.txt").write_text("Filmed in May.")
    (local["davis"] / "DAVIS/notes.txt").write_text("Two videos.")
    clone.set(local={name: str(path) for name, path in local.items()})
    assert jobs_in(clone.build()) == []


def test_the_jobs_of_a_killed_run_end_and_the_next_run_resumes_them(clone):
    clone.set(train={"steps": 10**6}, compute={"checkpoint_steps": 10**6})
    snakemake = clone.start("models")
    try:
        while not any(len(p.read_text()) > 200 for p in clone.root.glob("scratch/*/*/*/log.csv")):
            assert snakemake.poll() is None
            time.sleep(0.2)
        jobs = psutil.Process(snakemake.pid).children(recursive=True)
    finally:
        snakemake.kill()
        snakemake.wait()
    _, left = psutil.wait_procs(jobs, timeout=20)
    orphans = [job for job in left if job.status() != psutil.STATUS_ZOMBIE]
    for job in orphans:
        job.kill()
    assert orphans == []
    log = max(clone.root.glob("scratch/tiny/logs/train/*.log"), key=lambda p: p.stat().st_mtime)
    step = re.search(r"saved and stopped at step (\d+)", log.read_text())[1]

    snakemake = clone.start("models")
    try:
        while not (log.exists() and "resuming" in (said := log.read_text())):
            assert snakemake.poll() is None
            time.sleep(0.2)
    finally:
        os.killpg(snakemake.pid, signal.SIGKILL)
        snakemake.wait()
    assert f"resuming from step {step} " in said


def test_a_truncated_archive_is_fetched_again(generated, server, tmp_path):
    sound = (generated / "videos.archive").read_bytes()
    url = server.add("part_0.tar.gz", sound[: len(sound) // 2])
    local = {"davis": str(generated / "davis")}
    workspace = Workspace.tiny(tmp_path / "w", local=local, sources={"videos": {"url": url}})
    output = workspace.run("snakemake", "data", "--cores", "1", status=1)
    assert "next run fetches it again" in output
    server.add("part_0.tar.gz", sound)
    assert workspace.snakemake("data") == ["download_videos", "resample"]
