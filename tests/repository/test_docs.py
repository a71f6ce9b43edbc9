"""The headline scores and the claims in the docs, against the stored files that they come from."""

import re
from contextlib import chdir
from functools import cache
from pathlib import Path
from statistics import fmean

import pandas as pd
import pytest
import yaml

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.pipeline.plan import load_plan
from crwalk.report.caveats import Caveats
from crwalk.runtime.provenance.records import read_provenance
from crwalk.runtime.storage import read_record
from crwalk.settings.params import load_settings
from crwalk.settings.preset import Compute
from crwalk.training.cost import step_cost

ROOT = Path(__file__).parents[2]
# How a row of the table begins, and its preset and name. The first match counts.
ROWS = {
    "Copy the first frame": ("pretrained", "copy_first"),
    "`small`'s network, untrained": ("small", "untrained"),
    "`small`": ("small", "main"),
    "`dense`": ("dense", "main"),
    "`builtin`": ("pretrained", "builtin"),
    "`builtin-2`": ("pretrained", "builtin_2"),
    "`builtin-1`": ("pretrained", "builtin_1"),
    "ImageNet ResNet-18 (torchvision), with": ("pretrained", "imagenet_18_surround"),
    "ImageNet ResNet-18 (torchvision)": ("pretrained", "imagenet_18"),
    "ImageNet ResNet-50 (torchvision)": ("pretrained", "imagenet_50"),
    "ImageNet ResNet-18 (timm), at temperature 0.07": ("pretrained", "timm_18_at_07"),
    "ImageNet ResNet-18 (timm)": ("pretrained", "timm_18"),
    "ImageNet ResNet-50 (timm)": ("pretrained", "timm_50"),
    "DINOv2": ("pretrained", "dinov2"),
}
# How a row of the tables of speed begins, and its benchmark and row in results/bench.
SPEED = {
    "A step on real video": ("step", "Step on a real video, CPU kernel"),
    "A step on noise": ("step", "Step on noise, CPU kernel"),
    "A step by the torch path": ("step", "Step on a real video, torch path"),
    "A step under `dino`": ("vit", "ViT-shaped step on a real video"),
    "The same on noise": ("vit", "ViT-shaped step on noise"),
    "Encoding a 480p frame": ("encode", "Encoding a frame with ResNet-18"),
    "`crwalk evaluate davis` on 100 frames": ("evaluate", "`crwalk evaluate davis`, 100 frames"),
    "A sweep of 11 settings on 25 frames": ("sweep", "Sweep of 11 settings, 25 frames"),
    "J and F": ("scoring", "J and F"),
    "Loader CPU time": ("loader", "Loader CPU time"),
    "Resampling to four rates": ("resample", "Resampling to four rates"),
    "The paper's training step": ("training", "Training step"),
    "Its peak memory for each patch": ("recompute", "Peak memory for each patch"),
    "A step of `dense` in bfloat16": ("bfloat16", "A step of `dense` in bfloat16"),
}
JF, PCK = ["J&F-Mean", "J-Mean", "F-Mean"], ["PCK@0.1", "PCK@0.2"]


def table_rows(text, first_heading):
    """Of every table with that first heading."""
    bodies = re.findall(rf"^\| {first_heading} \|.*\n\|-.*\n((?:\|.*\n)+)", text, re.M)
    assert bodies, first_heading
    lines = "".join(bodies).splitlines()
    return [[cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines]


@cache
def study_of(preset):
    config = ROOT / f"results/{preset}/config.yaml"
    changes = yaml.safe_load(config.read_text()) if config.exists() else {"preset": preset}
    with chdir(ROOT):
        return load_plan(changes).study


def stored(preset, name, metric):
    """The mean over seeds."""
    benchmark = "jhmdb" if metric in PCK else "davis"
    records = [
        read_record(ROOT / entry.path, "scores")
        for entry in study_of(preset).entries
        if (entry.method, entry.benchmark, entry.variant) == (name, benchmark, "final")
    ]
    values = [
        100 * benchmark_class(benchmark).summarise(record["results"][0])[metric]
        for record in records
    ]
    return f"{fmean(values):.1f}" if values else "Not run"


def evaluated(name, metric):
    record = read_record(ROOT / f"results/evaluate/{name}.json", "scores")
    return (
        f"{100 * benchmark_class(record['benchmark']).summarise(record['results'][0])[metric]:.1f}"
    )


@pytest.mark.parametrize(
    "preset", ["small", "dense", "builtin", "rivals", "rivals_tuning", "pretrained", "precision"]
)
def test_stored_scores_are_of_committed_code_and_name_their_runs_weights(monkeypatch, preset):
    monkeypatch.chdir(ROOT)
    study = study_of(preset)
    entries = [entry for entry in study.entries if entry.path.exists()]
    assert entries
    assert {entry.path for entry in entries} == set(entries[0].path.parent.glob("*.json"))
    assert Caveats(study).of_study() == set()
    for entry in entries:
        if entry.trained:
            training = read_provenance(entry.trained.curve)
            hashes = [training["weights_sha256"], *training["snapshots_sha256"].values()]
            assert read_provenance(entry.path)["weights_sha256"] in hashes, entry.path


@pytest.mark.parametrize(
    ("page", "metrics"), [("README.md", [JF[0], PCK[0]]), ("docs/results.md", JF + PCK)]
)
def test_the_table_of_encoders(page, metrics):
    for label, *cells in table_rows((ROOT / page).read_text(), "Encoder"):
        source = next(ROWS[start] for start in ROWS if label.startswith(start))
        assert cells == [stored(*source, metric) for metric in metrics], label


def test_the_scores_of_tracking_and_fine_tuning():
    text = (ROOT / "docs/results.md").read_text()
    [crw, track], [before, after] = (table_rows(text, heading) for heading in ("Masks", "Weights"))
    assert crw[1:4] == [stored("pretrained", "builtin", metric) for metric in JF]
    for name, row in {"track": track, "before": before, "after": after}.items():
        assert row[1:4] == [evaluated(name, metric) for metric in JF]
    near, far = (evaluated("jhmdb", metric) for metric in PCK)
    assert f"a PCK@0.1 of {near} and a PCK@0.2 of {far}." in text


def benchmark_rows(name):
    return table_rows((ROOT / f"results/bench/{name}.md").read_text(), "Work")


def speed_of(label):
    """The baseline's figure, crwalk's, and their ratio to two digits."""
    name, work = next(SPEED[start] for start in SPEED if label.startswith(start))
    [[_, baseline, ours, ratio, _]] = (r for r in benchmark_rows(name) if r[0].startswith(work))
    return [baseline, ours, f"{float(ratio.removesuffix('x')):.2g}x"]


def test_the_figures_for_speed():
    rows = table_rows((ROOT / "docs/performance.md").read_text(), "Work")
    assert len(rows) == len(SPEED)
    for label, _, *cells in rows:
        assert cells == speed_of(label), label
    headlines = {
        "A propagation step at 480p": ["A step on real video", "A step on noise"],
        "A whole DAVIS evaluation of 100 frames, in 1 GB": [
            "`crwalk evaluate davis` on 100 frames"
        ],
        "Loading a clip": ["Loader CPU time"],
    }
    for label, _, cell in table_rows((ROOT / "README.md").read_text(), "Work"):
        ratios = [speed_of(each)[-1] for each in headlines.get(label, [label])]
        assert re.findall(r"[\d.]+x", cell) == ratios, label


def test_the_figures_for_points():
    text = (ROOT / "docs/results.md").read_text()
    for (label, *cells), name in zip(table_rows(text, "Points"), ("jhmdb", "badja"), strict=True):
        [work, flow, track, *_], [_, crw, *_] = benchmark_rows(name)
        assert label.startswith(work.partition(":")[0])
        assert [f"{cell}%" for cell in cells] == [flow, crw, track]
    labels = {
        "Behind a bar: within 2 px": "Visible points within 2 px",
        "Behind a bar: hidden and called so": "Hidden points called hidden",
        "Behind a bar: found again within 4 px": "Points that have come out again, within 4 px",
    }
    assert table_rows(text, "Under `track`") == [
        [labels[work], mean, worst.removeprefix("at worst ")]
        for work, _, mean, _, worst in benchmark_rows("sliding")
    ]


def test_the_scores_under_each_protocol():
    text = (ROOT / "docs/protocols.md").read_text()
    names = re.findall(r"`(\w+)`", re.search(r"^\| \| `crw`.*", text, re.M)[0])
    _, *cells = table_rows(text.replace("| | `crw`", "| Protocol | `crw`"), "Protocol")[-1]
    assert cells == [evaluated(f"protocols/{name}", JF[0]) for name in names]


def test_the_score_that_shows_the_subset_to_be_easier():
    table = (ROOT / "results/small/report/tables/supervised.md").read_text()
    score = re.search(r"^\| OSVOS .* ([\d.]+) \|$", table, re.M)[1]
    assert f"OSVOS [scores {score}]" in (ROOT / "README.md").read_text()


def test_the_rivals_trials_chose_their_settings_and_their_flops_are_equal(monkeypatch):
    monkeypatch.chdir(ROOT)
    runs = load_settings({"preset": "rivals"}).runs
    trials = {"The walk": "main", "Colour reconstruction": "colour", "Frame contrast": "contrast"}
    grid = [(lr, temperature) for lr in (1e-3, 4e-3) for temperature in (0.02, 0.07)]
    rows = table_rows((ROOT / "results/rivals/README.md").read_text(), "Trials")
    assert [row[0] for row in rows] == list(trials)
    for label, *cells in rows:
        run, name = runs[trials[label]], trials[label].replace("main", "walk")
        names = (f"{name}_{'slow' if lr == 1e-3 else 'fast'}_{t}" for lr, t in grid)
        names = [each.replace("walk_slow_0.02", "main") for each in names]
        assert cells == [stored("rivals_tuning", each, JF[0]) for each in names]
        assert grid[cells.index(max(cells, key=float))] == (run.learning_rate, run.temperature)
    flops = [run.steps * step_cost(run, Compute()).flops for run in runs.values()]
    assert max(flops) < 1.01 * min(flops)


@pytest.mark.parametrize(
    ("presets", "page"),
    [(["small", "rivals", "builtin"], "results"), (["precision"], "performance")],
)
def test_the_tables_of_claims(presets, page):
    rows = table_rows((ROOT / f"docs/{page}.md").read_text(), "Claim")
    files = (ROOT / f"results/{preset}/report/tables/claims.csv" for preset in presets)
    claims = pd.concat(map(pd.read_csv, files)).dropna(subset="Low")
    measured = {
        (
            row.Claim,
            row.Comparison,
            f"{row.Score:.1f} against {row.Against:.1f}",
            f"{row.Difference:+.1f} ({row.Low:.1f} to {row.High:.1f})",
            row.Verdict.capitalize(),
        )
        for row in claims.itertuples()
    }
    assert {(*row[:2], *row[-3:]) for row in rows} - measured == set()


def test_the_table_of_dropout_pairs():
    for pair, _, scores, *_ in table_rows((ROOT / "results/small/README.md").read_text(), "Pair"):
        runs = re.findall(r"`(\w+)`", pair)
        assert scores.split(", ") == [stored("small", run, JF[0]) for run in runs]


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("*/*.md"), *ROOT.glob("results/*/README.md")]
    for page in pages:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page, anchor)
