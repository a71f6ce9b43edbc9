"""Whatever the user's code reads enters the keys, and whatever the user needs outlives `prune`."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from crwalk.pipeline import tasks
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.storage import read_record, write_text
from support.workspaces import Workspace

LISTED = """
import crwalk

class Listed(crwalk.DavisLayout):
    def listed(self):
        return open({!r}).read().split()
"""


@pytest.fixture(autouse=True)
def workspace(tmp_path, generated, monkeypatch):
    local = {name: str(generated / name) for name in ("videos", "davis")}
    monkeypatch.chdir((workspace := Workspace.tiny(tmp_path / "w", local=local)).root)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return workspace


def trained(**arguments):
    return load_plan({"train": {"objective": {"_target_": "loss.Loss"} | arguments}}).trained(
        "main"
    )


@pytest.mark.parametrize(
    ("folder", "line"),
    [
        ("lib", "sys.path.insert(0, 'lib')"),
        ("a/b", "sys.path.append(str(Path(__file__).parent / 'a' / 'b'))"),
        ("../outside", "sys.path.insert(0, '../outside')"),
        ("lib", ""),
    ],
)
def test_a_helper_on_the_path_counts(monkeypatch, folder, line):
    if not line:
        monkeypatch.setenv("PYTHONPATH", folder)
    write_text(Path("loss.py"), f"import sys\n{line}\nimport helper\nclass Loss: ...")
    names = []
    for text in ("WEIGHT = 1", "WEIGHT = 1  # a comment", "WEIGHT = 2"):
        write_text(Path(folder, "helper.py"), text)
        write_text(Path(folder, "unused.py"), f"TEXT = {text!r}")
        names.append(trained())
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize(
    ("arguments", "counts"),
    [
        ({"table": "files/a.txt"}, True),
        ({"tables": ["files"]}, True),
        ({"inner": {"_target_": "builtins.open", "_args_": ["files/a.txt"]}}, True),
        ({"cache_dir": "files"}, False),
        ({"root": "."}, False),
        ({"table": "files/a.txt", "_revision_": 1}, False),
    ],
)
def test_a_file_that_an_argument_names_counts(arguments, counts):
    write_text(Path("loss.py"), "class Loss: ...")
    write_text(Path("files/a.txt"), "1")
    before = trained(**arguments)
    write_text(Path("files/a.txt"), "2")
    assert (trained(**arguments) != before) == counts


def test_a_file_beside_a_module_may_have_any_encoding():
    write_text(Path("loss.py"), "class Loss: ...")
    names = []
    for text in ("café", "cafè"):
        for suffix in ("csv", "yaml", "toml"):
            Path(f"loss.{suffix}").write_bytes(text.encode("cp1252"))
        names.append(trained())
    assert names[0] != names[1]


def test_a_subclass_that_reorders_its_videos_scores_the_new_first(generated, tmp_path):
    write_text(Path("listed.py"), LISTED.format(str(order := tmp_path / "order.txt")))
    changes = {
        "benchmarks": {"mine": {"_target_": "listed.Listed"}},
        "evaluate": {"mine": {"videos": 1}},
        "mine": str(generated / "davis"),
    }
    for videos in (["scene-00", "scene-01"], ["scene-01", "scene-00"]):
        write_text(order, "\n".join(videos))
        plan = load_plan(changes)
        [job] = (each for name, each in plan.evaluations.items() if "copy_first.mine" in name)
        assert not job.out.exists()
        tasks.evaluate(job, job.out, plan.paths)
        assert {row["video"] for row in read_record(job.out, "scores")["results"][0]} == {videos[0]}


def test_a_model_on_a_hub_stays_at_its_first_commit(workspace, tmp_path):
    hf = pytest.importorskip("transformers")
    model, commits = tmp_path / "hub/models--some--net", ["1" * 40, "2" * 40]
    for commit in commits:
        config = hf.ResNetConfig(embedding_size=4, hidden_sizes=[4, 4], depths=[1, 1])
        hf.ResNetModel(config).save_pretrained(model / "snapshots" / commit)
        write_text(model / ".no_exist" / commit / "preprocessor_config.json", "")
    workspace.environment |= {"HF_HUB_CACHE": str(model.parent), "HF_HUB_OFFLINE": "1"}
    workspace.edit(baselines={"net": {"weights": "hf:some/net"}})
    script = f"""
from pathlib import Path
from crwalk.pipeline import tasks
from crwalk.pipeline.plan import load_plan

for topk, commit in enumerate({commits}, 1):
    Path("{model}/refs").mkdir(exist_ok=True)
    Path("{model}/refs/main").write_text(commit)
    plan = load_plan({{"evaluate": {{"davis": {{"topk": topk}}}}}})
    [job] = (each for name, each in plan.evaluations.items() if name.startswith("net."))
    tasks.evaluate(job, job.out, plan.paths)
"""
    workspace.run(sys.executable, "-c", script)
    first, second = (
        read_record(file, "scores")["provenance"] for file in Path().glob("results/*/scores/net.*")
    )
    assert first["hub_commit"] == second["hub_commit"] == commits[0]
    assert first["weights_sha256"] == second["weights_sha256"]


def test_prune_keeps_what_any_preset_needs_and_what_the_user_put_there(workspace, crwalk_command):
    named, annotated, unused = (
        next(iter(load_plan({"train": {"steps": steps}}).runs.values())) for steps in (5, 6, 7)
    )
    files = {}
    for run in (named, annotated, unused):
        stored = Path("store/tiny/models", run.name)
        files[run.name] = [
            folder / "model.safetensors" for folder in (run.out, run.workdir, stored)
        ]
        for file in files[run.name]:
            write_text(file, "weights")
    write_text(annotated.out / "notes.txt", "The best so far.")
    init = os.fspath(named.out / "model.safetensors")
    workspace.edit(presets={"later": {"extends": "tiny", "train": {"init": init}}})
    said = crwalk_command("prune", "--delete").err
    assert all(file.exists() for file in (*files[named.name], annotated.out / "notes.txt"))
    assert "notes.txt" in said
    assert not any(file.exists() for file in files[unused.name])
    shutil.rmtree(annotated.out)
    load_plan({})
    assert (annotated.out / "model.safetensors").exists()  # from store/
