"""A method of two stages on videos and photographs, from a new workspace to a paper's LaTeX."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import crwalk
from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.accept import accept
from crwalk.runtime.storage import file_hash, read_record, write_text
from crwalk.settings.preset import Compute
from crwalk.training.cost import step_cost
from support.workspaces import TINY_TRAIN, Workspace, jobs_in

FILES = {
    "my_loss.py": "from examples.frame_contrast import FrameContrast as Contrast\n",
    "my_net.py": """
from torch import nn

def stride_4():
    return nn.Sequential(nn.Conv2d(3, 8, 4, 4), nn.ReLU(), nn.Conv2d(8, 8, 1))
""",
    "my_votes.py": """
import crwalk

class Soft(crwalk.Propagator):
    def step(self, features):
        return super().step(features).sqrt()
""",
}
RUNS = {
    "spatial": {"data": "photos", "objective": {"_target_": "my_loss.Contrast"}},
    "temporal": {
        "label": "Two stages",
        "init": "spatial",
        "data": {"videos": 3, "photos": 1},
        "optimiser": {"_target_": "torch.optim.AdamW", "weight_decay": 0.05},
        "clip_gradient": 3.0,
        "accumulate": 4,
    },
    "fine": {
        "backbone": {"_target_": "my_net.stride_4"},
        "budget": "main",
        "evaluate": {"davis": {"radius": 24, "propagator": {"_target_": "my_votes.Soft"}}},
    },
}
REPORT = ["figures", "page", "tables"]


@pytest.fixture(scope="module")
def built(tmp_path_factory, shared):
    top, data = tmp_path_factory.mktemp("follow-up"), shared / "data"
    (top / "videos").mkdir()
    for clip in sorted(data.glob("train-videos/*/*.avi"))[::50]:
        shutil.copy(clip, top / "videos")
    workspace = Workspace.new(top / "w")
    for name, text in FILES.items():
        write_text(workspace.root / name, text)
    mine = {
        "extends": "baseline",
        "datasets": {"photos": {"kind": "images"}},
        "runs": RUNS,
        "baselines": {"osvos": {"predictions": {"davis": str(data / "osvos-predictions")}}},
        "report": {"focus": "temporal"},
        # The rest makes it small.
        "download": False,
        "shards": {"size": 48},
        "train": TINY_TRAIN | {"batch_size": 4, "shortest_cycle": 1, "precision": "float32"},
        "snapshots": 1,
        "evaluate": {"davis": {"videos": 1, "size": 64, "context": 2}},
        "adapt": {"every": 100, "updates": 1, "clip_length": 2},
        "compute": {"threads": 1, "workers": 0},
    }
    paths = {"videos": top / "videos", "photos": data / "photos", "davis": data / "DAVIS"}
    workspace.edit(baselines=None)
    workspace.edit(
        preset="mine",
        baselines={},
        presets={"mine": mine},
        local={"mine": {name: str(path) for name, path in paths.items()}},
    )
    workspace.snakemake()
    return workspace


@pytest.fixture
def workspace(built, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # to which a target adds its workspace
    monkeypatch.chdir(shutil.copytree(built.root, tmp_path / "w"))
    yield Workspace(tmp_path / "w")
    sys.modules.pop("my_net", None)


def model(name):
    [folder] = Path("results/mine/models").glob(f"{name}-*")
    return folder


def record(name):
    return read_record(model(name) / "provenance.json", "provenance")


def test_the_second_stage_starts_from_the_first_and_draws_from_both_sets(workspace):
    second = record("temporal")
    assert second["init_sha256"] == file_hash(model("spatial") / "model.safetensors")
    sets = {each["kind"]: (each["count"], each["chance"]) for each in second["data"]["sets"]}
    assert sets == {"images": (100, 0.25), "videos": (6, 0.75)}
    assert workspace.snakemake("--dry-run") == []


def test_the_budget_is_met_to_within_a_step(workspace):
    runs = load_plan({}).settings.runs
    main, fine = (step_cost(runs[name], Compute()).flops for name in ("main", "fine"))
    assert record("fine")["settings"]["train"]["steps"] == runs["fine"].steps > runs["main"].steps
    assert abs(runs["fine"].steps * fine - runs["main"].steps * main) <= fine / 2


def test_the_report_is_about_the_focus(workspace, shared, tmp_path):
    report = Path("results/mine/report")
    rows = pd.read_csv(report / "tables/davis.csv").dropna(subset="J&F")["Method"].tolist()
    own = "fine (DAVIS: radius 24, propagator Soft)"
    assert rows[:5] == [
        "Copy first frame",
        "Untrained",
        "Two stages",
        "Two stages + adaptation",
        "CRW",
    ]
    assert rows[5:] == [own, "spatial", f"{own}, untrained", "osvos"]
    assert not any("Ours" in file.read_text() for file in report.glob("tables/*.md"))
    scores = pd.read_csv(report / "scores.csv")
    assert set(scores.query("variant == 'snapshot'")["method"]) == {"temporal"}
    assert set(scores.query("radius == 24")["method"]) == {"fine", "untrained_fine"}
    assert {file.stem for file in report.glob("figures/*.png")} == {"training_time", "qualitative"}
    assert not (report / "tables/frame_rate.csv").exists()

    theirs = crwalk.score("davis", shared / "data/DAVIS", shared / "data/osvos-predictions")
    found = workspace.metrics("mine")["osvos"]["davis"]["J-Mean"]
    assert found == pytest.approx(theirs["objects"]["blackswan_1"]["J-Mean"])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_bare_tables_and_figures_compile(workspace):
    paper, body = Path("results/mine/report/paper"), []
    for caption in sorted(paper.glob("*.caption.tex")):
        name = caption.name.removesuffix(".caption.tex")
        assert not re.search(r"params\.yaml|crwalk plan", caption.read_text())
        if (table := paper / f"{name}.tex").exists():
            assert re.fullmatch(r"\\begin{tabular}[^%]*\\end{tabular}\n", table.read_text())
            kind, content = "table", rf"\input{{{name}}}"
        else:
            kind, content = "figure", rf"\includegraphics{{{name}}}"
        body.append(rf"\begin{{{kind}}}{content}\input{{{caption.name}}}\end{{{kind}}}\clearpage")
    assert "DAVIS, 1 of 30 videos" in (paper / "davis.caption.tex").read_text()
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    write_text(paper / "draft.tex", "\n".join([start, *body, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "draft"]
    done = subprocess.run(command, cwd=paper, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]


def trainings(workspace, *arguments):
    output = workspace.run("snakemake", "--cores", "2", *arguments)
    return sorted(re.findall(r"rule train:.*?name=(\w+)-", output, re.S))


def test_a_change_to_the_first_stage_repeats_the_second_and_a_new_name_repeats_nothing(workspace):
    names = set(load_plan({}).runs)
    text = Path("params.yaml").read_text()
    write_text(Path("params.yaml"), re.sub("photos(?=[:,}\n])(?<!/photos)", "zoo", text))
    assert set(load_plan({}).runs) == names
    workspace.edit(presets={"mine": {"runs": {"spatial": {"temperature": 0.2}}}})
    assert trainings(workspace, "--dry-run") == ["spatial", "temporal"]


def test_the_second_stage_follows_other_bytes_of_the_first(workspace):
    first, before = model("spatial") / "model.safetensors", record("temporal")["weights_sha256"]
    shutil.copy(model("main") / "model.safetensors", first)  # as another processor would change it
    assert trainings(workspace, "models") == ["temporal"]
    assert record("temporal")["init_sha256"] == file_hash(first)
    assert record("temporal")["weights_sha256"] != before
    assert any(Path("scratch/mine/replaced").glob("temporal-*/checkpoint-*"))


def test_both_stages_and_both_sets_can_be_accepted_after_a_change_of_code(workspace, monkeypatch):
    before = load_plan({}).names
    monkeypatch.setattr("crwalk.pipeline.keys.version", lambda stage: "edited")
    assert not set(load_plan({}).runs) & set(before["train"])
    accept({}, ["temporal"])
    plan = load_plan({})
    assert {name.partition("-")[0] for name in plan.runs.keys() & before["train"]} == {
        "spatial",
        "temporal",
    }
    assert set(plan.names["resample_set"]) == set(before["resample_set"])


def test_a_clone_without_the_data_builds_the_same_report(workspace, tmp_path):
    expected = json.loads(Path("results/mine/report/metrics.json").read_text())
    workspace.edit(local=None)
    workspace.commit()
    clone = workspace.clone(tmp_path / "clone")
    shutil.rmtree(clone.root / "results/mine/report")
    assert clone.snakemake("page") == REPORT
    assert clone.metrics("mine") == expected


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("my_votes.py", ".sqrt()", "[0]", r"runs.fine.evaluate.davis.propagator: step of my_votes"),
        ("my_net.py", "nn.ReLU", "nn.Relu", "runs.fine.backbone: my_net.stride_4 raised"),
        (
            "params.yaml",
            "osvos-predictions",
            "odd-masks",
            "baselines.osvos.predictions.davis: 1 of",
        ),
    ],
)
def test_a_mistake_stops_the_run_before_any_job(workspace, file, old, new, message):
    write_text(Path(file), Path(file).read_text().replace(old, new))
    output = workspace.run("snakemake", "--cores", "2", status=2)
    assert re.search(f"error: {message}", output)
    assert jobs_in(output) == []
