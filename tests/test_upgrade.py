"""The workspaces of each release: as they are, and after `crwalk init --upgrade`."""

import json
import re
import shutil
from pathlib import Path

import pytest

from crwalk.pipeline.dvc import WATCHED
from crwalk.pipeline.workspace.create import ORIGIN, RENEWED, shipped
from crwalk.pipeline.workspace.upgrade import FIRST_RELEASE
from crwalk.runtime.storage import exclusive, read_record, write_text
from support.workspaces import Workspace

FORMATS = Path(__file__).parent / "formats"


class Released(Workspace):
    """As release 2b1d065 made it."""

    origin, params = FIRST_RELEASE, FORMATS / "1/params.yaml"

    @classmethod
    def new(cls, root):
        workspace = super().new(root)
        shutil.rmtree(root / "workflow")
        for name, text in read_record(cls.origin, "origin")["files"].items():
            write_text(root / name, text)
        shutil.copy(cls.params, root)
        (root / WATCHED).unlink()
        return workspace

    def replace(self, name, old, new):
        text = (self.root / name).read_text()
        assert old in text
        (self.root / name).write_text(text.replace(old, new))

    def files(self):
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {str(path.relative_to(self.root)): path.read_bytes() for path in paths}


class SecondRelease(Released):
    """As release 711c32d made it."""

    origin, params = FORMATS / "711c32d/origin.json", FORMATS / "711c32d/params.yaml"

    @classmethod
    def new(cls, root):
        workspace = super().new(root)
        shutil.copy(cls.origin, root / ORIGIN)
        return workspace


class ThirdRelease(SecondRelease):
    """As release 1331d16 made it."""

    origin, params = FORMATS / "1331d16/origin.json", FORMATS / "1331d16/params.yaml"


class FourthRelease(SecondRelease):
    """As release ea9e405 made it."""

    origin, params = FORMATS / "ea9e405/origin.json", FORMATS / "ea9e405/params.yaml"


every_release = pytest.mark.parametrize(
    "release", [Released, SecondRelease, ThirdRelease, FourthRelease]
)


@every_release
def test_old_rules_run_and_an_upgrade_repeats_none_of_their_jobs(tmp_path, crwalk_command, release):
    scenes = {"train_videos": 4, "train_seconds": 1, "test_videos": 1, "test_frames": 3, "size": 64}
    more = {"evaluate": {"jhmdb": {"size": 64}, "vip": {"size": 64}}, "report": {"examples": True}}
    old = release.tiny(tmp_path / "w", synthetic=scenes, **more)
    wanted = {"generate", "download_videos", "resample", "train", "evaluate", "example", "page"}
    assert set(old.snakemake()) > wanted
    assert old.repro() == []
    before = old.files()
    crwalk_command("init", "--upgrade", old.root)
    assert old.snakemake() == []
    assert old.repro() == []
    after = old.files()
    kept = [name for name in before if name.startswith(("params", "results", "data"))]
    assert [after[name] for name in kept] == [before[name] for name in kept]
    assert all(after[name] == text.encode() for name, text in shipped(RENEWED).items())
    assert not (old.root / "workflow/scripts").exists()
    assert not list(old.root.glob("before-upgrade*"))


@every_release
@pytest.mark.parametrize("preset", ["demo", "paper"])
def test_old_rules_plan_the_same_jobs_as_todays(tmp_path, crwalk_command, preset, release):
    def graph():
        settings = f"preset={preset}", "sources={videos: {archives: 10}}"
        printed = old.run("snakemake", "--dry-run", "--config", *settings)
        later = r"\S+/report/(summary\.json|scores\.csv|runs\.csv)"  # outputs of later releases
        printed = re.sub(f"{later}, |, {later}", "", printed)
        figure = r"\S+/figures/\w+\.(png|pdf)"  # later releases leave out those with no data
        printed = re.sub(f"{figure}, ", "", printed)
        jobs = re.findall(r"^rule (\w+):\n(?: +input: (.*)\n)? +output: (.*)", printed, re.M)
        return {(rule, *(frozenset(x.split(", ")) for x in files)) for rule, *files in jobs}

    old = release.new(tmp_path / "w")
    before = graph()
    crwalk_command("init", "--upgrade", old.root)
    assert len(before) > 50
    assert graph() == before


def test_edits_are_carried_over_or_else_kept_and_named(tmp_path, crwalk_command):
    old, slurm = Released.new(tmp_path / "w"), "workflow/profiles/slurm/config.yaml"
    old.replace(slurm, "  mem_mb: 4000\n", "  slurm_partition: long\n  mem_mb: 4000\n")
    old.replace("workflow/Snakefile", 'report.smk"\n', 'report.smk"\ninclude: "rules/mine.smk"\n')
    write_text(old.root / "workflow/rules/mine.smk", "rule mine:\n    input: []\n")
    old.replace("workflow/rules/train.smk", 'job("train")', 'job("train"),\n        mine=1')
    old.replace("workflow/scripts/job.py", "from crwalk", "# mine\nfrom crwalk")
    old.replace(".dvc/config", "[core]", "[core]\n    remote = mine")
    before = old.files()

    said = crwalk_command("init", "--upgrade", old.root).err
    assert "slurm_partition: long" in (old.root / slurm).read_text()
    assert "mine" in old.run("snakemake", "--list-rules").split()
    after = old.files()
    for name in ("workflow/rules/train.smk", "workflow/scripts/job.py"):
        assert re.search(f"{name}: .*WITHOUT your edits.*before-upgrade-1/{name}", said)
        assert after[f"before-upgrade-1/{name}"] == before[name]
    assert after[".dvc/config"] == before[".dvc/config"]
    crwalk_command("init", "--upgrade", old.root)
    assert old.files() == after


def test_a_rule_at_the_end_of_the_snakefile_is_carried_over(tmp_path, crwalk_command):
    old = Released.new(tmp_path / "w")
    with (old.root / "workflow/Snakefile").open("a") as file:
        file.write("\n\nrule mine:\n    input: rules.models.input\n    output: 'mine'\n")
    before = old.snakemake("mine", "--dry-run")
    crwalk_command("init", "--upgrade", old.root)
    assert {"mine", "train"} < set(before)
    assert old.snakemake("mine", "--dry-run") == before


def test_a_rule_with_the_second_releases_names_works_before_and_after(tmp_path, crwalk_command):
    old = SecondRelease.new(tmp_path / "w")
    with (old.root / "workflow/Snakefile").open("a") as file:
        model = "lambda _: timeless([places.models / crw.plan.trained('main')[0] / 'log.csv'])"
        file.write(f"\n\nrule mine:\n    input: {model}\n    output: settings.preset\n")
    before = old.snakemake("mine", "--dry-run")
    crwalk_command("init", "--upgrade", old.root)
    assert {"mine", "train"} < set(before)
    assert old.snakemake("mine", "--dry-run") == before


def test_a_helper_that_is_gone_is_named(tmp_path, crwalk_command):
    old = Released.new(tmp_path / "w")
    write_text(old.root / "workflow/rules/mine.smk", "rule mine:\n    input: target('models')\n")
    said = crwalk_command("init", "--upgrade", old.root).err
    assert re.findall(r"(\w+).smk uses (\w+)", said) == [("mine", "target")]


def test_a_later_upgrade_compares_with_what_init_wrote(tmp_path, crwalk_command):
    root = Workspace.new(tmp_path / "w").root
    origin = read_record(root / ORIGIN, "origin")
    origin["files"]["dvc.yaml"] = "as an earlier crwalk had it"
    write_text(root / "dvc.yaml", origin["files"]["dvc.yaml"])
    write_text(root / ORIGIN, json.dumps(origin))
    assert crwalk_command("init", "--upgrade", root).err.startswith("dvc.yaml: renewed.\n")
    assert (root / "dvc.yaml").read_text() == shipped(RENEWED)["dvc.yaml"]


def test_an_upgrade_needs_a_workspace_at_rest(tmp_path, crwalk_command):
    assert "is no workspace" in crwalk_command("init", "--upgrade", tmp_path, status=2).err
    old = Released.new(tmp_path / "w")
    with exclusive(old.root / "scratch/demo"):
        before = old.files()
        assert "in use" in crwalk_command("init", "--upgrade", old.root, status=2).err
        assert old.files() == before
