"""The hash of a stage's code, what a result records of it, and what a job checks."""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest

import crwalk
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.encoders.references import reference_fingerprint
from crwalk.pipeline import tasks
from crwalk.pipeline.older import describe_left_out
from crwalk.pipeline.outdated import outdated_jobs
from crwalk.pipeline.plan import load_plan
from crwalk.report.caveats import Caveats
from crwalk.report.results import Results
from crwalk.runtime.provenance import code
from crwalk.runtime.provenance.imports import source_hashes
from crwalk.runtime.provenance.records import codes_in
from crwalk.runtime.provenance.syntax import parse_module
from crwalk.runtime.storage import read_record, write_text
from crwalk.training.loop import train
from crwalk.training.state import TrainState
from support.training import tiny_run
from support.workspaces import Workspace, work_here

FORMATS = Path(__file__).parents[1] / "formats"
SOURCE = '''
"""A module."""
from typing import TYPE_CHECKING
class A: pass
async def f(a, /, *, b: int = 1, c=None):
    return {**a, 1: f"{b:>{c}} é", 2: (lambda: ...)}, [x async for x in a if x is not None]
'''


def test_a_hash_is_the_same_under_every_python_and_ignores_all_but_the_code(tmp_path):
    def hashed(text):
        (tmp_path / "a.py").write_text(text, encoding="utf-8")
        return parse_module(tmp_path / "a.py").hash

    assert hashed(SOURCE) == "5378bc4cda"
    restyled = SOURCE.replace("A module.", "Other words.").replace("(a, /,", "(  # why\n a, /,")
    assert hashed(restyled + "if TYPE_CHECKING:\n    import torch\n") == hashed(SOURCE)
    edits = [("= 1", "= 1.0"), ("= 1", "= True"), ("None)", "'None')"), ("is not", "is")]
    assert len({hashed(SOURCE), *(hashed(SOURCE.replace(*edit)) for edit in edits)}) == 5
    with pytest.raises(crwalk.InputError, match=r"a\.py, line 1"):
        hashed("def (")


def test_imports_are_followed_however_they_are_written(tmp_path):
    files = {
        "top.py": "import a.b\ndef f():\n    from a import c, value",
        "a/__init__.py": "value = 1",
        "a/b.py": "from .deep.d import name",
        "a/b.yaml": "size: 1 # a comment",
        "a/c.py": "import_module('crwalk.walk.negatives')",
        "a/deep/d.py": "from .. import e",
        "a/e.py": "",
        "a/unused.py": "",
    }
    for name, text in files.items():
        write_text(tmp_path / name, text)
    found = source_hashes("top", [tmp_path])
    assert files.keys() - found.keys() == {"a/unused.py"}
    assert "crwalk/walk/negatives.py" in found
    write_text(tmp_path / "a/b.yaml", "size:  1")
    assert source_hashes("top", [tmp_path]) == found


@pytest.fixture
def workspace(tmp_path, generated, monkeypatch):
    local = {
        name: str(shutil.copytree(generated / name, tmp_path / name))
        for name in ("videos", "davis")
    }
    workspace = Workspace.tiny(tmp_path / "w", local=local)
    monkeypatch.chdir(workspace.root)
    return workspace


def build(**changes):
    plan = load_plan(changes, record=True)
    for part in plan.assets.parts.values():
        tasks.resample(part)
    work_here(plan)
    return plan


@pytest.mark.parametrize(
    ("stage", "job"),
    [
        ("train", "next(iter(plan.runs.values()))"),
        ("evaluate", "(e := list(plan.evaluations.values())[-1]), e.out, plan.paths"),
    ],
)
def test_a_stage_has_every_module_that_its_job_loads(workspace, stage, job):
    build()
    shutil.rmtree("scratch/tiny")
    script = f"""
import sys
from crwalk.pipeline import tasks
from crwalk.pipeline.plan import load_plan
plan = load_plan({{}})
before = set(sys.modules)
tasks.{stage}({job})
new = (name for name in sys.modules.keys() - before if name.startswith("crwalk."))
print(*(sys.modules[name].__file__ for name in new))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    root = Path(crwalk.__file__).parents[1]
    loaded = {Path(file).relative_to(root).as_posix() for file in done.stdout.split()}
    assert len(loaded) > 20
    plumbing = tuple(f"crwalk/{module.replace('.', '/')}" for module in code.PLUMBING)
    unhashed = loaded - code.stage_code(stage)["files"].keys()
    unhashed = {file for file in unhashed if not file.startswith(plumbing)}
    # A training imports these with `load_encoder`, and can start from none of their networks.
    unused = {
        f"crwalk/encoders/{n}.py" for n in ("custom", "hub", "hugging_face", "outputs", "probe")
    }
    assert unhashed == (unused if stage == "train" else set())
    assert not [file for file in loaded if "/track" in file]


def pretend_edit(monkeypatch, file="crwalk/walk/loss.py"):
    """As if this process had started after an edit of that file."""
    files = code._stage_files

    def edited(stage):
        return {name: "edited" if name == file else found for name, found in files(stage).items()}

    monkeypatch.setattr(code, "_stage_files", edited)
    code.stage_code.cache_clear()


@pytest.fixture(autouse=True)
def _forget_pretended_code():
    yield
    code.stage_code.cache_clear()


def test_a_resumed_training_names_the_code_of_each_part(shard, tmp_path, monkeypatch):
    run, update = tiny_run(shard, tmp_path), TrainState.update

    def stop_at(step):
        def stopping(self, clips):
            if self.step == step:
                raise KeyboardInterrupt
            return update(self, clips)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(TrainState, "update", stopping)
            train(run)

    stop_at(4)
    stop_at(7)
    first = code.stage_code("train")
    with monkeypatch.context() as patch:
        pretend_edit(patch, "crwalk/walk/dense.py")
        stop_at(8)  # before its first checkpoint
    pretend_edit(monkeypatch)
    train(run)
    record = read_record(run.out / "provenance.json", "provenance")
    [earlier] = record["resumed_from"]
    assert (earlier["until_step"], earlier["code"][0]) == (6, first)
    assert record["code"][0] == code.stage_code("train") != first
    assert code.changed_files(codes_in(record)) == ["crwalk/walk/loss.py"]


def test_an_evaluation_resumes_only_what_the_same_code_began(
    generated, weights, tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO", "crwalk")

    def resumes():
        caplog.clear()
        crwalk.evaluate("davis", generated / "davis", weights, tmp_path)
        return "Resuming" in caplog.text

    assert [resumes(), resumes()] == [False, True]
    pretend_edit(monkeypatch, "crwalk/evaluation/propagation/vote.py")
    assert not resumes()


def test_a_job_refuses_code_that_changed_since_the_run_began(workspace, monkeypatch):
    monkeypatch.setenv(code.EXPECTED, "{}")
    code.expect_code()
    pretend_edit(monkeypatch)
    with pytest.raises(crwalk.InputError, match="stage train changed while Snakemake"):
        build()


def outdated(plan):
    return list(outdated_jobs(plan, Caveats(plan.study)))


def test_snapshots_and_pictures_follow_their_weights(workspace, weights):
    plan = build(snapshots=1, report={"examples": True})
    [run], [(name, example)] = plan.runs.values(), plan.examples.items()
    tasks.draw_example(example, example.out)
    assert outdated(plan) == []
    assert not {c.kind for c in Caveats(plan.study).of_study()} - {"uncommitted_code"}

    shutil.copy(weights, run.out / "snapshot-1.safetensors")
    [(_, rescored)] = outdated(plan)
    assert ".snapshot" in rescored
    shutil.copy(weights, run.out / "model.safetensors")
    assert ("example", name) in outdated(plan)
    tasks.draw_example(example, example.out)
    assert ("example", name) not in outdated(plan)
    caveats = Caveats(plan.study).of_example(plan.study.examples["davis"])
    assert "other_weights" in {caveat.kind for caveat in caveats}  # than the curve is of


@pytest.mark.parametrize("edited", ["weights", "module", "init", "frame", "video"])
def test_a_job_refuses_an_input_that_was_edited_after_planning(
    workspace, weights, tmp_path, edited
):
    shutil.copy(weights, "mine.safetensors")
    write_text(Path("own.py"), "import torch\ndef build(): return torch.nn.Conv2d(3, 4, 8, 8)")
    changes = {
        "weights": {"baselines": {"mine": {"weights": "mine.safetensors"}}},
        "module": {"baselines": {"mine": {"weights": "own:build"}}},
        "init": {"train": {"init": "mine.safetensors"}},
    }
    plan = load_plan(changes.get(edited, {}))
    shutil.copy(FORMATS / "1/model.safetensors", "mine.safetensors")
    write_text(Path("own.py"), "import torch\ndef build(): return torch.nn.Conv2d(3, 5, 8, 8)")
    if pattern := {"frame": "davis/**/*.jpg", "video": "videos/**/*.mp4"}.get(edited):
        shutil.copy(*sorted(tmp_path.glob(pattern))[:2])

    def work():
        for part in plan.assets.parts.values():
            tasks.resample(part)
        work_here(plan)

    with pytest.raises(crwalk.InputError, match="changed while Snakemake was running"):
        work()
    assert not list(plan.paths.scores.glob("mine.*"))
    assert bool(list(plan.paths.videos.rglob("*.shard"))) == (edited != "video")


def test_an_unpacked_benchmark_that_was_edited_is_refused(workspace, generated, tmp_path):
    plan = load_plan({"davis": str(shutil.copy(generated / "davis.archive", tmp_path / "d.zip"))})
    [davis], copy_first = plan.assets.benchmarks.values(), next(iter(plan.evaluations.values()))
    tasks.download_benchmark(davis, davis.location, plan.paths)
    (davis.location / "DAVIS/notes.txt").write_text("Not read.")
    tasks.evaluate(copy_first, copy_first.out, plan.paths)
    shutil.copy(*sorted(davis.location.rglob("*.png"))[:2])
    with pytest.raises(crwalk.InputError, match="edited since it was unpacked"):
        tasks.evaluate(copy_first, copy_first.out, plan.paths)


def test_a_baselines_key_follows_the_modules_that_it_imports(tmp_path):
    with chdir(tmp_path):
        write_text(Path("own.py"), "import torch, crwalk, helper")
        hashes = []
        for text in ("WIDTH = 1", "WIDTH = 1  # a comment", "WIDTH = 2"):
            write_text(Path("src/helper.py"), text)
            hashes.append(reference_fingerprint("own:build"))
    assert hashes[0] == hashes[1] != hashes[2]


def test_accept_and_prune_tell_the_runs_of_one_edit_apart(workspace, monkeypatch, crwalk_command):
    workspace.edit(runs={"other": {"temperature": 0.5}})
    before = build()
    pretend_edit(monkeypatch)
    assert crwalk_command("prune").out == ""  # until the user has chosen
    crwalk_command("accept", "main")
    after = build()
    assert after.trained("main") == before.trained("main")
    assert after.trained("other") != before.trained("other")
    assert before.trained("other")[0] in crwalk_command("prune").out

    pretend_edit(monkeypatch, "crwalk/walk/dense.py")
    assert "other has results of several versions" in crwalk_command("accept", status=2).err


def test_scores_that_cannot_be_made_again_are_named_and_can_be_accepted(
    workspace, weights, monkeypatch, crwalk_command
):
    shutil.copy(weights, "mine.safetensors")
    workspace.edit(baselines={"mine": {"weights": "mine.safetensors"}})
    before = build()
    Path("mine.safetensors").unlink()
    pretend_edit(monkeypatch, "crwalk/evaluation/propagation/vote.py")
    assert "scores of mine, whose" in describe_left_out(load_plan({}))
    crwalk_command("accept")
    assert load_plan({}).evaluations.keys() == before.evaluations.keys()


def test_a_score_of_replaced_weights_cannot_be_accepted(workspace, monkeypatch, crwalk_command):
    build()
    pretend_edit(monkeypatch)
    [run] = (plan := load_plan({})).runs.values()
    tasks.train(run.replace(config=run.config.replace(seed=1)))
    assert "of other weights" in crwalk_command("accept").err
    assert load_plan({}).evaluations.keys() == plan.evaluations.keys()


def test_the_report_and_the_untrained_row_follow_the_starting_weights(workspace, monkeypatch):
    networks, forward = [], NodeEncoder.__init__

    def recording(self, config, *rest, **more):
        networks.append(config.network)
        forward(self, config, *rest, **more)

    plan = build(train={"init": "builtin", "steps": 1})
    assert "ResNet-18 of width 32" in Results(plan.study).model
    [untrained] = (each for name, each in plan.evaluations.items() if "untrained" in name)
    monkeypatch.setattr(NodeEncoder, "__init__", recording)
    tasks.evaluate(untrained, untrained.out, plan.paths)
    assert networks[-1] == crwalk.load_encoder("builtin").network.config.network
    scored = read_record(untrained.out, "scores")["provenance"]["weights_sha256"]
    assert scored != crwalk.load_encoder("builtin").sha256
