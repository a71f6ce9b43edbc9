import re
import shutil
import subprocess
import sys

import pytest
import torch

from crwalk.data import local as local_data
from crwalk.pipeline import source_cache, tasks
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.remaining import elapsed
from crwalk.runtime import fingerprints
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import file_hash
from crwalk.settings.params import parse_assignments
from crwalk.settings.preset import Compute
from support.workspaces import Workspace


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    workspace = Workspace.new(tmp_path / "w")
    monkeypatch.chdir(workspace.root)
    return workspace


def plan(*changes, **options):
    return load_plan({"preset": "paper"} | parse_assignments(list(changes)), **options)


def jobs(planned):
    named = {(rule, name) for rule, names in planned.names.items() for name in names if name}
    return named | planned.report_keys.items()


def new_rules(*changes):
    return sorted(rule for rule, _ in jobs(plan(*changes)) - jobs(plan()))


def test_planning_and_help_import_nothing_heavy():
    check = "assert not {'torch', 'pandas', 'numba', 'scipy'} & sys.modules.keys()"
    for code in (
        "from crwalk.pipeline import run, tasks; run.load_plan({})",
        "import crwalk.cli; crwalk.score",
    ):
        subprocess.run([sys.executable, "-c", f"import sys; {code}; {check}"], check=True)


@pytest.mark.parametrize(
    "change",
    [
        "compute={device: cpu, workers: 1, threads: 2, checkpoint_steps: 3, recompute: true}",
        "shards.max_skipped=0.9",
        "train.temperature=7e-2",
        "baselines.imagenet_18.url=http://mirror.invalid/weights.pth",
    ],
)
def test_how_and_where_change_no_key(change):
    assert new_rules(change) == []


def released(*changes):
    return next(r for r in plan(*changes).runs.values() if r.name.startswith("released"))


def test_gpus_are_in_the_key_only_where_each_has_its_own_statistics():
    assert new_rules("compute.gpus=4") == [
        "curve",
        "evaluate",
        "figures",
        "page",
        "tables",
        "train",
    ]
    assert new_rules("compute.gpus=4", "skip=[released]") == ["figures", "page", "tables"]
    assert len({released(f"compute.gpus={n}").name for n in (1, 2, 4)}) == 3


def test_uvcs_old_scores_are_made_again_and_its_download_is_not(tmp_path):
    names = {name for _, name in jobs(plan())}
    assert {"uvc-a7d7a9690e", "authors.davis-2051c0bd06"} <= names
    assert "uvc.davis-671e6dca47" not in names
    (tmp_path / "mine.pth").write_bytes(b"module.gray_encoder.conv1.weight")
    planned = plan(f"baselines.mine.weights={tmp_path}/mine.pth")
    mine = next(each for name, each in planned.evaluations.items() if name.startswith("mine."))
    assert mine.model.key != planned.sources["mine"].id


def test_local_videos_are_listed_once_and_never_by_a_job(generated, tmp_path, monkeypatch):
    change = f"videos={shutil.copytree(generated / 'videos', tmp_path / 'videos')}"
    first = plan(change)
    monkeypatch.setattr(local_data, "list_training_data", None)
    assert plan(change).sources == first.sources

    monkeypatch.setenv(source_cache.VARIABLE, "")
    source_cache.write("paper", first.sources)
    monkeypatch.setattr(fingerprints, "_states", None)
    assert jobs(plan(change)) == jobs(first)


def test_an_ablation_is_one_line_and_equal_settings_train_once():
    assert new_rules("runs.sharp={temperature: 0.01}") == [
        "curve",
        "evaluate",
        "figures",
        "page",
        "tables",
        "train",
    ]
    assert new_rules("runs.again={edge_dropout: 0.1}") == ["figures", "page", "tables"]
    assert new_rules("seeds=[0, 1]").count("train") == 20


@pytest.mark.parametrize(
    ("change", "first"),
    [
        ("sources.videos.archives=241", "resample"),
        ("sources.videos.url=http://other.invalid/{n}", "resample"),
        ("shards.crf=30", "resample"),
        ("revisions.data=2", "resample"),
        ("revisions.train=2", "train"),
        ("revisions.evaluate=2", "evaluate"),
        ("evaluate.jhmdb.size=256", "evaluate"),
        ("adapt.updates=3", "evaluate"),
    ],
)
def test_a_change_redoes_its_stage_and_the_later_ones(change, first):
    stages = ["resample", "train", "evaluate", "tables"]
    assert set(new_rules(change)) & set(stages) == set(stages[stages.index(first) :])


def test_a_renamed_run_keeps_its_model():
    *_, before = plan("runs.old={width: 3}").runs.values()
    before.out.mkdir(parents=True)
    assert [*plan("runs.new={width: 3}").runs.values()][-1].out == before.out


def test_a_job_of_other_settings_is_refused():
    with pytest.raises(InputError, match="changed while"):
        plan("train.steps=9").runs[plan().trained("main")[0]]


def test_downloads_wait_for_earlier_archives_to_be_resampled():
    parts = plan().assets.parts
    waits = [[path.parent.name for path in part.earlier] for part in parts.values()]
    assert waits == [[]] * 8 + [[name] for name in parts][:-8]


def test_local_data_in_each_form(generated, tmp_path):
    (tmp_path / "parts").mkdir()
    for name in ("part_0.tar.gz", "part_1.tar.gz"):
        shutil.copy(generated / "videos.archive", tmp_path / "parts" / name)
    shutil.copy(generated / "vip.archive", tmp_path / "vip.zip")
    local = plan(f"videos={tmp_path}/parts", f"vip={tmp_path}/vip.zip", f"davis={generated}/davis")
    assert (len(local.names["resample"]), local.names["download_videos"]) == (2, [])
    assert (
        local.sources["davis"].id
        == plan(f"davis={generated}/davis/DAVIS/JPEGImages").sources["davis"].id
    )
    *_, vip = local.assets.benchmarks.values()
    tasks.download_benchmark(vip, vip.location, local.paths)
    assert (vip.location / "VIP_Fine/lists/val_videos.txt").exists()


def test_a_local_archive_is_checked_against_its_checksum(generated, tmp_path, caplog):
    archive = shutil.copy(generated / "davis.archive", tmp_path / "davis.zip")
    declared = f"sources.davis.files=[{{url: x, checksum: 'sha256:{file_hash(archive)}'}}]"
    assert (
        plan(declared, f"davis={archive}").sources["davis"].id == plan(declared).sources["davis"].id
    )
    assert not caplog.text
    assert plan(f"davis={archive}").sources["davis"].id != plan().sources["davis"].id
    assert "does not match the checksum" in caplog.text


def test_absent_data_is_known_from_the_record_but_a_typo_is_not(workspace, generated, tmp_path):
    videos = shutil.copytree(generated / "videos", tmp_path / "videos")
    workspace.edit(local={"paper": {"videos": str(videos)}})
    before = jobs(plan(record=True))
    shutil.rmtree(videos)
    assert jobs(plan()) == before
    with pytest.raises(InputError, match=r"not on this machine.*local\.paper\.videos"):
        next(iter(plan().assets.parts.values())).videos.find()
    with pytest.raises(InputError, match="typo, given for videos, does not exist"):
        plan("videos=typo")


def test_an_absent_baseline_keeps_its_stored_scores_and_asks_for_no_more(workspace):
    (workspace.root / "src/own.py").write_text("def build(): ...")
    given = plan("vince=own:build", record=True).study.entries
    stored, *_ = (entry for entry in given if entry.method == "vince")
    stored.path.parent.mkdir(parents=True)
    stored.path.touch()
    assert [entry for entry in plan().study.entries if entry.method == "vince"] == [stored]


@pytest.mark.parametrize("whole_up_to", [0, 10**9])
def test_a_fingerprint_sees_an_edit_that_keeps_size_and_time(tmp_path, monkeypatch, whole_up_to):
    monkeypatch.setattr(fingerprints, "WHOLE_UP_TO", whole_up_to)
    (folder := tmp_path / "videos").mkdir()
    (tmp_path / "edited").write_bytes(bytes(50_000) + b"x" + bytes(49_999))
    (folder / "a").write_bytes(bytes(100_000))
    shutil.copystat(folder / "a", tmp_path / "edited")
    before = fingerprints.fingerprint(folder, tmp_path / "cache")
    (folder / ".DS_Store").touch()
    assert fingerprints.fingerprint(folder, tmp_path / "cache") == before
    shutil.copy2(tmp_path / "edited", folder / "a")
    assert fingerprints.fingerprint(folder, tmp_path / "cache") != before


def test_plan_says_what_is_left(crwalk_command):
    sizes = "train={width: 2, depth: 10, frame_size: 96}", "evaluate.davis.size=32", "sweep=null"
    changes = (f"--set={change}" for change in (*sizes, "compute.device=cpu"))
    printed = crwalk_command("plan", "--preset", "paper", *changes).out
    for text in (
        "242 of 242",
        "Runs to train: 20 of 20",
        "To download: 370",
        "DVC's cache",
        "vip: get",
        "Hours on cpu",
        "Counted PFLOP",
        "Peak memory of training",
    ):
        assert text in printed


def test_plan_prices_each_run_and_times_nothing_without_a_gpu(crwalk_command, monkeypatch):
    def hours(*options):
        printed = crwalk_command("plan", "--preset", "baseline", *options).out
        assert "has no GPU" in printed
        [row] = re.findall(r"^main-\w+ +1,500,000 .* ([\d.]+)$", printed, re.M)
        [wall] = re.findall(r"Wall time on \d x H100: ([\d.]+) hours", printed)
        return float(row), float(wall)

    for module in (torch.cuda, torch.mps):
        monkeypatch.setattr(module, "is_available", lambda: False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.delattr("crwalk.pipeline.estimate.Timer")
    monkeypatch.delattr("crwalk.pipeline.estimate.device_problem")
    alone, shared = hours(), hours("--gpus=4", "--set=compute.gpus=4")
    assert 18 < alone[0] < alone[1] < 30
    assert shared[0] == pytest.approx(alone[0], rel=0.02)
    assert alone[0] / 4 < shared[1] < alone[1] / 3
    assert "each training takes 1" in crwalk_command("plan", "--gpus=0", status=2).err


def test_the_wall_time_is_that_of_the_fullest_gpu():
    seconds = {"training": {"a": 6, "b": 4, "c": 3}, "evaluation": {"d": 2}, "adaptation": {"e": 1}}
    assert [elapsed(seconds, gpus, Compute()) for gpus in (1, 2, 8)] == [16, 7 + 2, 6 + 2]
    assert elapsed(seconds, 3, Compute(gpus=2)) == 13 + 2


def test_prune_deletes_only_superseded_outputs_and_only_when_told(workspace, crwalk_command):
    def files(planned):
        trained = [file for run in planned.runs.values() for file in (*run.shard_files, *run.files)]
        return trained + [each.out for each in planned.evaluations.values()]

    current, old = files(plan()), files(plan("shards.crf=9"))
    notes = workspace.root / "results/paper/models/my-notes.txt"
    for path in (*current, *old, notes):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    listed = crwalk_command("prune", "--preset", "paper").out
    assert str(old[0].parent) in listed
    assert all(path.exists() for path in old)
    crwalk_command("prune", "--preset", "paper", "--delete")
    assert {path for path in (*current, *old, notes) if path.exists()} == {*current, notes}


def test_a_mistake_stops_snakemake_with_status_2(workspace):
    output = workspace.run("snakemake", "--cores", "1", "--config", "preset=smal", status=2)
    assert "Did you mean 'small'?" in output
    assert "Traceback" not in output
