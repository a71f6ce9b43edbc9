"""The workspaces of each release, after `crwalk init --upgrade`."""

import json
import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from crwalk.pipeline.older import older_results
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.create import ORIGIN, renewed_files
from crwalk.pipeline.workspace.migration import earlier_releases, migrate
from crwalk.pipeline.workspace.upgrade import describe_files
from crwalk.runtime.fingerprints import fingerprint
from crwalk.runtime.storage import exclusive, read_record, write_record, write_text
from support.releases import unpack
from support.workspaces import Workspace

FORMATS = Path(__file__).parents[1] / "formats"
REPORT = {"tables", "figures", "page"}
OWN_RULE = '''
# Mine.
rule mine:
    input: rules.models.input
    output: "mine"
    shell: """
cat > {output} <<END
one

END
"""
'''


class Released(Workspace):
    """With the files that a release wrote, and no results."""

    @classmethod
    def of(cls, release, root):
        workspace = cls.new(root)
        shutil.rmtree(root / "workflow")
        origin = FORMATS / release / "origin.json"
        for name, text in read_record(origin, "origin")["files"].items():
            write_text(root / name, text)
        if release != "1":  # which left no record of its files
            shutil.copy(origin, root / ORIGIN)
        shutil.copy(origin.with_name("params.yaml"), root)
        return workspace

    def replace(self, name, old, new):
        text = (self.root / name).read_text()
        assert old in text
        (self.root / name).write_text(text.replace(old, new))

    def append(self, name, text):
        with (self.root / name).open("a") as file:
            file.write(text)

    def files(self):
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {str(path.relative_to(self.root)): path.read_bytes() for path in paths}


@pytest.mark.parametrize(("commit", "revisions"), [("2b1d065", {}), ("0d486b6", "source")])
def test_an_upgrade_repeats_no_job_of_a_release_and_dvc_deletes_nothing(
    tmp_path, crwalk_command, commit, revisions
):
    source = unpack(commit, tmp_path / "release") / "src"
    write_text(source / "zlib_ng.py", "import zlib as zlib_ng")  # which the first one needed
    scenes = {"train_videos": 4, "train_seconds": 1, "test_videos": 1, "test_frames": 3, "size": 64}
    more = {"evaluate": {"jhmdb": {"size": 64}, "vip": {"size": 64}}, "revisions": revisions}

    class Old(Released):
        @classmethod
        def new(cls, root):
            (workspace := cls(root)).environment["PYTHONPATH"] = str(source)
            root.mkdir()
            workspace.run(sys.executable, "-m", "crwalk", "init", ".")
            return workspace

    old = Old.tiny(tmp_path / "w", synthetic=scenes, **more)
    if commit == "0d486b6":
        write_text(old.root / "own.py", "import torch\ndef f(): return torch.nn.Conv2d(3, 4, 8, 8)")
        old.edit(baselines={"own": {"weights": "own:f"}})
        assert {"generate", "resample", "train", "evaluate", "page"} < set(old.repro())
    else:
        assert {"resample", "train", "evaluate"} < set(old.snakemake("models", "scores"))
    before = old.files()

    del old.environment["PYTHONPATH"]
    crwalk_command("init", "--upgrade", old.root)
    if commit == "0d486b6":
        old.run("dvc", "checkout", "--force")
    assert set(old.snakemake("--dry-run")) == REPORT
    after = old.files()
    kept = [n for n in before if re.match("params|data|results/tiny/(models|scores)", n)]
    assert [after[name] for name in kept] == [before[name] for name in kept]
    assert after["workflow/Snakefile"] == renewed_files()["workflow/Snakefile"].encode()
    assert not any((old.root / "workflow" / name).exists() for name in ("rules", "scripts"))
    assert not list(old.root.glob("before-upgrade*"))


@pytest.mark.parametrize("release", ["1", "711c32d", "1331d16", "ea9e405"])
def test_an_upgrade_keeps_the_users_rules_stages_and_profile(tmp_path, crwalk_command, release):
    old, slurm = Released.of(release, tmp_path / "w"), "workflow/profiles/slurm/config.yaml"
    old.replace(slurm, "  mem_mb: 4000\n", "  slurm_partition: long\n  mem_mb: 4000\n")
    old.replace("workflow/Snakefile", 'report.smk"\n', 'report.smk"\ninclude: "rules/more.smk"\n')
    write_text(old.root / "workflow/rules/more.smk", "rule more:\n    input: []\n")
    old.append("workflow/Snakefile", OWN_RULE)
    old.append("workflow/rules/train.smk", "\n\nrule beside:\n    input: []\n")
    old.replace("workflow/rules/train.smk", "rule train:\n", "rule train:\n    priority: 9\n")
    old.replace("dvc.yaml", "stages:\n", "stages:\n  paper:\n    cmd: echo\n")
    old.append(".gitignore", "/notes\n")
    old.replace(".dvc/config", "[core]", "[core]\n    remote = mine")
    before = old.files()

    said = crwalk_command("init", "--upgrade", old.root).err
    after = old.files()
    assert re.search("train.smk: .*WITHOUT your edits to train", said)
    for name in ("workflow/rules/train.smk", "workflow/Snakefile", "dvc.yaml"):
        assert after[f"before-upgrade-1/{name}"] == before[name]
    assert after[slurm] == before[slurm]
    assert after["workflow/Snakefile"].decode().endswith(OWN_RULE)
    assert {b"/notes", b"/store"} < set(after[".gitignore"].split())
    assert b"paper:" in after["dvc.yaml"]
    assert b"remote = mine" in after[".dvc/config"]
    crwalk_command("init", "--upgrade", old.root)
    assert old.files() == after
    planned = old.snakemake("mine", "more", "beside", "--dry-run")
    assert {"mine", "more", "beside", "train"} < set(planned)


def test_the_first_releases_files_are_known_without_a_record():
    files = read_record(FORMATS / "1/origin.json", "origin")["files"]
    assert earlier_releases()["first_workspace"] == describe_files(files)


def test_earlier_rules_say_what_to_do(tmp_path, crwalk_command):
    old = Released.of("ea9e405", tmp_path / "w")
    assert "crwalk init --upgrade" in old.run("snakemake", "--dry-run", status=2)
    with chdir(old.root):
        assert "crwalk init --upgrade" in crwalk_command("prune", "--delete", status=2).err


def test_rules_that_cannot_be_read_stop_an_upgrade_before_it_changes_anything(
    tmp_path, crwalk_command
):
    old = Released.of("ea9e405", tmp_path / "w")
    old.append("workflow/Snakefile", "\nrule mine:\n    input: [\n")
    before = old.files()
    assert "workflow/Snakefile" in crwalk_command("init", "--upgrade", old.root, status=2).err
    assert old.files() == before


def test_a_helper_that_is_gone_is_named(tmp_path, crwalk_command):
    old = Released.of("1", tmp_path / "w")
    write_text(old.root / "workflow/rules/mine.smk", "rule mine:\n    input: target('models')\n")
    said = crwalk_command("init", "--upgrade", old.root).err
    assert re.findall(r"(\w+).smk uses (\w+)", said) == [("mine", "target")]


def test_a_later_upgrade_compares_with_what_init_wrote(tmp_path, crwalk_command):
    root = Workspace.new(tmp_path / "w").root
    origin = read_record(root / ORIGIN, "origin")
    origin["files"]["dvc.yaml"] = "as an earlier crwalk had it"
    write_text(root / "dvc.yaml", origin["files"]["dvc.yaml"])
    write_text(root / ORIGIN, json.dumps(origin))
    write_text(
        root / "workflow/Snakefile", mine := origin["files"]["workflow/Snakefile"] + OWN_RULE
    )
    crwalk_command("init", "--upgrade", root)
    assert (root / "dvc.yaml").read_text() == renewed_files()["dvc.yaml"]
    assert (root / "workflow/Snakefile").read_text() == mine


def test_an_upgrade_needs_a_workspace_at_rest(tmp_path, crwalk_command):
    assert "is no workspace" in crwalk_command("init", "--upgrade", tmp_path, status=2).err
    old = Released.of("1", tmp_path / "w")
    with exclusive(old.root / "scratch/demo"):
        before = old.files()
        assert "in use" in crwalk_command("init", "--upgrade", old.root, status=2).err
        assert old.files() == before


@pytest.fixture
def workspace(tmp_path, generated, monkeypatch):
    local = {n: str(shutil.copytree(generated / n, tmp_path / n)) for n in ("videos", "davis")}
    monkeypatch.chdir((workspace := Workspace.tiny(tmp_path / "w", local=local)).root)
    return workspace


def store_training(changes=None, name=None, **record):
    """As an earlier release left it."""
    name = name or load_plan(changes or {}).trained("main")[0]
    path = Path(f"results/tiny/scores/curves/{name}.json")
    write_record(path, "provenance", {"settings": {"train": {}}} | record)
    return name


def test_a_clone_with_earlier_results_is_told_to_upgrade(workspace):
    store_training()
    assert "crwalk init --upgrade" in workspace.run("snakemake", "--dry-run", status=2)


@pytest.mark.parametrize("is_accepted", [False, True])
def test_a_result_of_edited_code_is_older_unless_it_was_accepted(
    workspace, crwalk_command, is_accepted
):
    name = store_training(
        code=[{"stage": "train", "hash": "0123456789", "release": False, "files": {}}]
    )
    stored = read_record(FORMATS / "accepted-1/tiny.accepted.json", "accepted")
    [row] = stored["accepted"]
    if is_accepted:
        row = row | {"results": [name], "code": row["code"] | {"release": True}}
    write_record(Path("results/sources/tiny.accepted.json"), "accepted", {"accepted": [row]})
    migrate({})
    assert [each.row for each in older_results(load_plan({}))] == ["main"] * (not is_accepted)
    crwalk_command("accept")
    migrate({})
    assert load_plan({}).trained("main") == [name]


def test_a_stored_table_of_accepted_keys_is_applied(tmp_path):
    with chdir(tmp_path):
        Path("results/sources").mkdir(parents=True)
        shutil.copy(FORMATS / "accepted-2/paper.accepted.json", "results/sources")
        plan = load_plan({"preset": "paper", "train": {"precision": "float32"}})
    assert plan.trained("main") == ["main-592070ec15+0123456789"]


@pytest.mark.parametrize("name", ["videos", "davis"])
def test_a_fingerprint_that_counted_unread_files_stays(workspace, tmp_path, name):
    folder = tmp_path / name / ("DAVIS" if name == "davis" else "")
    (folder / "LICENCE").write_text("CC BY")
    released = {"id": fingerprint(folder), "parts": 1, "place": None}
    assert load_plan({}).sources[name].id != released["id"]
    store_training()
    write_record(Path("results/sources/tiny.json"), "sources", {"sources": {name: released}})
    (folder / "README.txt").write_text("Added before the upgrade.")
    migrate({})
    (folder / "LICENCE").unlink()
    assert load_plan({}).sources[name].id == released["id"]


def test_a_run_whose_key_missed_a_file_stays_until_that_file_changes(workspace):
    write_text(Path("own.py"), "def build(table): ...")
    changes = {"train": {"backbone": {"_target_": "own.build", "table": "table.txt"}}}
    name = store_training(changes)  # with no such file, the key is that of every release
    write_text(Path("table.txt"), "1")
    migrate(changes)
    assert load_plan(changes).trained("main") == [name]
    write_text(Path("table.txt"), "2")
    migrate(changes)
    assert load_plan(changes).trained("main") != [name]


@pytest.mark.parametrize("is_finished", [False, True])
def test_a_run_that_began_on_several_gpus_under_the_key_of_one_keeps_it(workspace, is_finished):
    workspace.edit(presets={"tiny": {"train": {"batch_norm": "per_process", "batch_size": 4}}})
    [old] = load_plan({}).runs.values()
    if is_finished:
        store_training(processes=4)
    else:
        write_record(old.workdir / "provenance.json", "provenance", {"settings": {}})
        write_text(old.workdir / "run.json", old.replace(compute={"gpus": 4}).model_dump_json())
    for gpus in (2, 4):
        migrate(changes := {"compute": {"gpus": gpus}})
        assert (load_plan(changes).trained("main") == [old.name]) == (gpus == 4)
