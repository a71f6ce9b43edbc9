"""What the real tools do after a change of code, weights or data, and after a kill."""

import csv
import io
import json
import shutil
import time

import psutil
import pytest

import crwalk
from support.clones import LOSS, VOTE, Clone
from support.workspaces import Workspace, jobs_in

RETRAINED = ["curve", "evaluate", "tables", "train"]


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


def test_an_edited_loss_is_named_and_marked_and_mixed_with_nothing_until_it_is_redone(clone, built):
    clone.edit_code("walk/loss.py", "EPSILON = ", "# A comment.\nEPSILON   = ")
    assert "older code" not in (output := clone.build())
    assert jobs_in(output) == []

    clone.edit_code(*LOSS)
    output = clone.build()
    assert jobs_in(output) == ["tables"]
    assert all(text in output for text in ("walk/loss.py", "Trainings: main", "crwalk redo"))
    assert f"{100 * built.score():.1f}†" in clone.table()
    assert [row for row, m in clone.metrics().items() if "older_code" in m["davis"]] == ["main"]

    for mixed in ("seeds=[0, 1]", "runs={other: {temperature: 0.5}}"):
        output = clone.build("--config", mixed, status=2)
        assert "different code" in output
        assert jobs_in(output) == []

    output = clone.run("crwalk", "redo", "main")
    assert jobs_in(output) == sorted([*RETRAINED, "figures", "page"])
    assert clone.score() != built.score()
    assert "†" not in clone.table()
    assert "Made from uncommitted code: Ours." in clone.table()
    [kept] = clone.root.glob("scratch/tiny/replaced/*/model.safetensors")
    assert kept.read_bytes() == built.one("models/*/model.safetensors").read_bytes()

    clone.one("report/tables/davis.tex").unlink()
    assert clone.snakemake("--dry-run") == ["page", "tables"]


def test_accepted_results_are_current_in_every_clone_until_the_next_edit(clone, tmp_path):
    clone.edit_code("walk/loss.py", "EPSILON = ", "UNUSED = 1\nEPSILON = ")
    assert "Did you mean 'main'" in clone.run("crwalk", "accept", "mian", status=2)
    clone.run("crwalk", "accept", "main")
    clone.commit()
    other = Clone(clone.clone(tmp_path / "other").root)
    assert "older code" not in other.run("snakemake", "tables", "--cores", "1")
    assert "older code" not in clone.build("--config", "seeds=[0, 1]")
    assert "mean of 2 seeds" in clone.table()
    clone.edit_code(*LOSS)
    assert "walk/loss.py" in clone.build("--dry-run")


def test_a_retrained_model_is_scored_again(clone, built, generated, tmp_path):
    clone.edit_code(*LOSS)
    for folder in (clone.results / "models", clone.root / "scratch"):
        shutil.rmtree(folder)
    assert jobs_in(clone.build()) == RETRAINED
    weights = clone.one("models/*/model.safetensors")
    true = crwalk.evaluate("davis", generated / "davis", weights, tmp_path / "out")["global"]
    assert clone.score() == pytest.approx(true["J&F-Mean"]) != built.score()
    curve = provenance(clone.one("scores/curves/*"))
    assert curve["weights_sha256"] == crwalk.load_encoder(weights).sha256


def test_new_weights_that_cannot_be_scored_are_marked_until_they_can(clone, built, generated):
    clone.edit_code(*LOSS)
    # The data is on record, but no longer here.
    shutil.copytree(generated / "davis", clone.root / "davis")
    clone.set(local={"davis": "davis"})
    clone.build()
    (clone.root / "davis").rename(clone.root / "away")
    output = clone.run("crwalk", "redo", "main")
    assert "The scores on davis stay those of the old weights" in output
    assert "before." not in output
    output = clone.build("--forcerun", "train", "evaluate")
    assert jobs_in(output) == ["curve", "tables", "train"]
    assert "kept as they are" in output
    assert f"{100 * built.score():.1f}‡" in clone.table()

    (clone.root / "away").rename(clone.root / "davis")
    assert jobs_in(clone.build()) == ["evaluate", "tables"]
    assert "‡" not in clone.table()
    assert clone.score() != built.score()


def test_a_forced_or_deleted_score_is_made_again_and_reaches_the_report(clone, built):
    clone.edit_code(*VOTE)
    clone.one("scores/untrained.*").unlink()
    output = clone.build()
    assert jobs_in(output) == ["evaluate", "tables"]
    assert "Scores: copy_first, main" in output
    assert "Trainings" not in output
    assert clone.score("untrained") != built.score("untrained")

    clone.run("snakemake", "scores", "--cores", "2", "--forcerun", "evaluate")
    assert jobs_in(clone.build()) == ["tables"]
    assert clone.score() != built.score()
    assert "†" not in clone.table()


def test_a_changed_default_is_named_and_cannot_be_accepted(clone):
    clone.edit_code("settings/training.py", "Positive = 0.07", "Positive = 0.05")
    clone.edit(train={"temperature": 0.05})
    assert "main was trained with temperature 0.07, not 0.05" in clone.build("--dry-run")
    assert "use `crwalk redo`" in clone.run("crwalk", "accept", status=2)


def test_under_revisions_source_whatever_is_imported_counts_and_comments_do_not(clone):
    def keys():
        code = (
            "from crwalk.pipeline.plan import load_plan; p = load_plan({'revisions': 'source'}); "
            "print(*p.runs, next(iter(p.evaluations)), p.stamps['tables'])"
        )
        return clone.run("python", "-c", code).split()

    def changed(edit):
        before = keys()
        edit()
        stages = zip(("train", "evaluate", "tables"), before, keys(), strict=True)
        return [stage for stage, old, new in stages if old != new]

    def add_a_line(name, line="ADDED = 1"):
        return lambda: clone.edit_code(name, "\nfrom crwalk", f"\n{line}\nfrom crwalk")

    assert changed(add_a_line("runtime/devices.py", "# A comment.")) == []
    assert changed(add_a_line("runtime/devices.py")) == ["train", "evaluate", "tables"]
    assert changed(add_a_line("report/study.py")) == ["tables"]
    (mine := clone.root / "src/crwalk/walk/losses/mine.py").parent.mkdir()
    assert changed(lambda: mine.write_text("WEIGHT = 1")) == []
    add_a_line("walk/loss.py", "from .losses import mine")()
    assert changed(lambda: mine.write_text("WEIGHT = 2")) == ["train", "tables"]


def test_a_changed_rule_of_ones_own_is_named(clone):
    snakefile = clone.root / "workflow/Snakefile"
    rule = """
rule mine:
    output: "mine.txt"
    params: n={}
    shell: "{} {{params.n}} > {{output}}"
"""
    rules = snakefile.read_text()

    def run(n, command, *options):
        snakefile.write_text(rules + rule.format(n, command))
        return "rule mine has changed" in clone.run("snakemake", "mine", "--cores", "1", *options)

    assert [run(1, "echo"), run(2, "echo"), run(1, "printf")] == [False, True, True]
    assert [run(1, "printf", "--forcerun", "mine"), run(1, "printf")] == [False, False]


def test_a_queued_experiment_runs_the_code_that_was_queued(built, tmp_path):
    clone = Clone(built.clone(tmp_path / "w").root)
    clone.edit_code(*LOSS)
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
    logs = clone.root.glob("scratch/tiny/logs/train/*.log")
    assert any("saved and stopped" in log.read_text() for log in logs)


def test_a_truncated_archive_is_fetched_again(generated, server, tmp_path):
    sound = (generated / "videos.archive").read_bytes()
    url = server.add("part_0.tar.gz", sound[: len(sound) // 2])
    local = {"davis": str(generated / "davis")}
    workspace = Workspace.tiny(tmp_path / "w", local=local, sources={"videos": {"url": url}})
    output = workspace.run("snakemake", "data", "--cores", "1", status=1)
    assert "next run fetches it again" in output
    server.add("part_0.tar.gz", sound)
    assert workspace.snakemake("data") == ["download_videos", "resample"]
