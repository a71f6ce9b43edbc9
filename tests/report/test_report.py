"""The report, from made-up scores whose differences are known."""

import csv
import json
import re
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crwalk.pipeline.plan import load_plan
from crwalk.pipeline.workspace.migration import migrate
from crwalk.report import figures
from crwalk.report.ablation import Ablations
from crwalk.report.long_form import scores_frame
from crwalk.report.results import Results
from crwalk.report.score import NOT_RUN, Score
from crwalk.report.study import TABLES
from crwalk.report.tables import all_tables, claims, published
from crwalk.report.tables.cells import Unranked
from crwalk.report.tables.formats import latex, markdown
from crwalk.report.tables.table import Table
from crwalk.runtime.storage import write_record, write_text
from crwalk.settings.training import Train
from support.scores import LABEL, build_report, make_up_scores
from support.workspaces import Workspace

FIGURES = (
    "training_time", "edge_dropout", "dropout_gap", "path_length", "context", "neighbours",
    "radius",
)  # fmt: skip


@pytest.fixture(scope="module")
def built(tmp_path_factory, weights):
    workspace = Workspace.new(tmp_path_factory.mktemp("report") / "w")
    with chdir(workspace.root):
        changes = {"baselines": {"mine": {"weights": str(weights), "label": LABEL}}}
        plan = load_plan(changes | {"report": {"examples": False}})
        make_up_scores(plan)
        build_report(plan)
        yield plan


def test_a_blank_figure_of_an_earlier_release_goes_and_the_users_own_stays(tmp_path):
    with chdir(tmp_path):
        plan = load_plan({"sweep": None, "only": [], "snapshots": 0, "report": {"examples": False}})
        make_up_scores(plan)
        for name in ("radius", "mine"):
            write_text(plan.paths.report / f"figures/{name}.png", "")
        write_record(plan.paths.curves / "main-0123456789.json", "provenance", {"settings": {}})
        migrate({})
        build_report(plan, "figures")
        left = {path.stem for path in plan.paths.report.glob("figures/*.png")}
    assert left == {"mine", *plan.study.figures}
    assert "radius" not in left


def table(built, name):
    return pd.read_csv(built.paths.report / f"tables/{name}.csv", keep_default_na=False, dtype=str)


def test_verdicts_follow_the_paired_differences(built):
    found = table(built, "claims").drop_duplicates("Claim", keep="last").set_index("Claim")
    assert (
        found.loc["Real motion beats a still frame", "Difference":"High"].tolist() == ["10.0"] * 3
    )
    assert found["Verdict"].str.removesuffix(" (one seed)").to_dict() == {
        "Beats the trivial baselines": "supported",
        "Beats the baselines": "not run",
        "Moderate dropout helps": "contradicted",
        "Longer paths help": "inconclusive",
        "Real motion beats a still frame": "supported",
        "More training helps": "inconclusive",
        "Adaptation helps": "inconclusive",
        "Context helps": "inconclusive",
        "Not the paper's: beats another encoder": "inconclusive",
        "Not the paper's: beats builtin": "inconclusive",
    }
    assert found.loc["Beats the trivial baselines", "Verdict"] == "supported (one seed)"
    assert "leaves out seed variance" in (built.paths.report / "tables/claims.md").read_text()
    assert claims.verdict(0.1, 0.001, videos=2, seeds=3) == "inconclusive"


def test_every_verdict_has_every_seed_and_every_dropout_pair_a_row(tmp_path):
    hot = {"temperature": 0.5}
    runs = {"hot": hot, "hot_0": hot | {"edge_dropout": 0}, "wide": {"negatives": "batch"}}
    with chdir(tmp_path):
        plan = load_plan({"seeds": [0, 1, 2], "runs": runs})
        make_up_scores(plan)
        results = Results(plan.study)
        found = {words: (a, b) for _, words, a, b, _ in claims.comparisons(results) if a and b}
    assert found["rate 0.1 against 0, with temperature 0.5"] == (
        results.select("hot"),
        results.select("hot_0"),
    )
    assert {"all clips against its own", "DAVIS, 8 frames against 1"} <= found.keys()
    for better, worse in found.values():
        fixed = worse[0].method in ("copy_first", "builtin")
        assert (len(better), len(worse)) == (3, 1 if fixed else 3)


def test_a_claim_is_tested_on_each_benchmark_that_its_runs_are_scored_on(tmp_path):
    with chdir(tmp_path):
        plan = load_plan({"runs": {"fps_inf": {"evaluate_on": ["jhmdb"]}}})
        make_up_scores(plan)
        results = Results(plan.study)
        found = {words: (a, b) for _, words, a, b, _ in claims.comparisons(results)}
    sides = results.select("main", "jhmdb"), results.select("fps_inf", "jhmdb")
    assert found["JHMDB, video against one repeated frame"] == sides
    assert all(sides)
    assert "JHMDB, rate 0.1 against 0" not in found


def test_a_pair_with_a_single_seed_is_plotted_but_gets_no_verdict(tmp_path):
    runs = {"long": {"steps": 900}, "long_0": {"steps": 900, "edge_dropout": 0}}
    pair = {"runs": runs, "single_seed": [*runs, "fps_inf"], "score_snapshots": [*runs]}
    with chdir(tmp_path):
        plan = load_plan({"seeds": [0, 1, 2]} | pair)
        make_up_scores(plan)
        results = Results(plan.study)
        found = claims.claims(results).frame.set_index("Claim")["Verdict"]
        figure = figures.draw(plan.study.figures["dropout_gap"], scores_frame(results), "")
        lines = [line for line in figure.axes[0].lines if len(line.get_xdata())]
    assert (len(plan.trained("long")), len(plan.trained("dropout_0"))) == (1, 3)
    assert found["Moderate dropout helps"] == "contradicted"
    assert found["Real motion beats a still frame"] == "supported (one seed)"
    main, long, _zero = (line.get_xydata() for line in lines)
    np.testing.assert_allclose(main, [[80, -5], [160, -5], [240, -5]])
    np.testing.assert_allclose(long, [[300, 0], [600, 0], [900, 0]])


def test_a_baseline_keeps_its_stored_scores_without_downloads_and_may_go_unswept(tmp_path):
    changes = {"sweep": {"baselines": ["timm_18"]}}
    with chdir(tmp_path):
        assert "timm_18" not in {e.method for e in load_plan({}).study.entries}
        make_up_scores(load_plan(changes | {"download": True}))
        plan = load_plan(changes)
        tables = all_tables(Results(plan.study))
    assert not plan.assets.weights
    davis = tables["davis"].frame.set_index("Method")["J&F"]
    assert davis["DINOv2 ViT-S/14"] == pytest.approx(60)
    swept = tables["sweep"].frame["Method"].tolist()
    assert swept[2:] == ["Ours", "ImageNet ResNet-18 (timm's weights)"]
    assert {e.method for e in plan.study.entries if e.variant == "sweep"} == {"main", "timm_18"}


def markdown_panels(text):
    """For each header, its line and those below it, by their first cell."""
    for part in text.split("\n\n"):
        if part.startswith("|"):
            rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in part.splitlines())
            yield {name.strip(): [cell.strip() for cell in cells] for name, *cells in rows}


def test_measured_rows_come_first_and_what_did_not_run_is_one_sentence(built):
    text = (built.paths.report / "tables/davis.md").read_text()
    ours, quoted = markdown_panels(text)
    assert ours["Method"] == ["J&F", "Jm", "Jr", "Fm", "Fr"]
    assert quoted["Method"] == [f"Publ. {heading}" for heading in ours["Method"]]
    assert all(cell for row in ours.values() for cell in row)
    assert (ours["Ours"][0], quoted["The paper's walk"][0]) == ("**60.0**", "67.6")
    assert text.lower().count("not run") == 1
    assert "What was not run is left out; crwalk plan says how" in text
    assert "MoCo ResNet-18" not in text
    latex = (built.paths.report / "tables/davis.tex").read_text()
    assert r"\label{tab:davis}" in latex
    assert r"\caption{Video object segmentation. Data:" in latex
    assert r"Copy first frame & 30.0 &" in latex
    assert len(re.search(r"\\caption.*", latex)[0].split()) < 30


def test_published_rows_keep_their_order_and_none_is_called_ours(tmp_path):
    with chdir(tmp_path):
        runs = {"fps_inf": {"evaluate_on": ["jhmdb"]}}
        plan = load_plan({"adapt": None, "only": ["fps_inf"], "runs": runs})
        make_up_scores(plan)
        tables = all_tables(Results(plan.study))
    _, methods = markdown_panels(markdown(tables["davis"]))
    assert list(methods)[2:4] == ["The paper's walk", "The paper's walk + adaptation"]
    _, rates = markdown_panels(markdown(tables["frame_rate"]))
    assert list(rates)[2:] == ["2 fps", "4 fps", "8 fps", "30 fps", "inf (a still frame)"]
    assert "A still frame" in markdown(tables["parts_and_pose"])


def test_a_reference_is_never_bold_and_nor_is_a_column_of_equals():
    rows = [
        {"Run": name, "J&F": Score(score), "Lost": Score(12)}
        for name, score in {Unranked("builtin"): 70, "main": 50, "long": 60}.items()
    ]
    text = markdown(Table("", "", rows))
    assert re.findall(r"\*\*([\d.]+)\*\*", text) == ["60.0"]


def test_runs_that_change_the_same_setting_stand_together():
    main = Train()
    runs = {
        "main": main,
        "high": main.replace(edge_dropout=0.4),
        "short": main.replace(clip_length=2),
        "low": main.replace(edge_dropout=0.05),
    }
    assert Ablations(runs, dict.fromkeys(runs)).in_order() == ["main", "low", "high", "short"]


def test_published_methods_are_scored_on_the_same_objects():
    everything = pd.read_csv(Path(published.__file__).with_suffix(".csv"))["object"].unique()
    for row in published.only_published("supervised", ["J&F", "Jm", "Jr", "Fm", "Fr"]):
        found = published.on_objects(everything)[row["Method"]]
        assert found == pytest.approx(row["Published J&F"], abs=0.1)
    assert published.on_objects(["blackswan_1"])["OSMN"] == pytest.approx(91.31)
    assert published.on_objects(["blackswan_1", "mine_1"]) == {}


def test_no_figure_is_listed_without_data(tmp_path):
    with chdir(tmp_path):
        plan = load_plan({"sweep": None, "only": [], "report": {"examples": False}})
    assert list(plan.study.figures) == ["training_time"]


def test_the_papers_figures_are_not_given_to_a_method_of_the_users(tmp_path):
    with chdir(tmp_path):
        plan = load_plan({"runs": {"main": {"label": "Mine"}}})
        make_up_scores(plan)
        build_report(plan, "tables")
        for name in ("davis", "supervised", "parts_and_pose"):
            rows = table(plan, name).set_index("Method").filter(like="Published")
            assert set(rows.filter(like="Mine", axis=0).to_numpy().flat) == {""}
            assert {"67.6", "59.3"} & set(rows.loc["The paper's walk"])


def test_no_measured_cell_depends_on_a_published_figure(built, monkeypatch):
    def frames():
        return {name: table.frame for name, table in all_tables(Results(built.study)).items()}

    before = frames()
    for section in published.published().values():
        for entry in section.values():
            if isinstance(entry, dict):
                monkeypatch.setitem(entry, "values", [-1.0] * len(entry["values"]))
    for name, frame in frames().items():
        ours = [column for column in frame if not str(column).startswith("Published")]
        pd.testing.assert_frame_equal(frame[ours], before[name][ours])
    assert frames()["davis"]["Published J&F"].dropna().eq(-1).all()
    vince = table(built, "davis").set_index("Method").loc["VINCE"]
    assert (vince["J&F"], vince["Published J&F"]) == ("not run", "60.4")


@pytest.mark.parametrize("name", TABLES)
def test_each_table_names_its_data_and_shows_the_trivial_baselines(built, name):
    for suffix in ("csv", "md", "tex"):
        text = (built.paths.report / f"tables/{name}.{suffix}").read_text()
        assert "synthetic" in text
        if not name.endswith("settings"):
            assert all(
                row in text.lower() for row in ("untrained", "copy first", "alert", "builtin")
            )


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_names_its_data(built, name):
    command = ["pdftotext", built.paths.report / f"figures/{name}.pdf", "-"]
    assert "8 synthetic videos" in subprocess.check_output(command, text=True)


def test_names_stay_text(built):
    page = (built.paths.report / "index.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count('src="') == page.count('src="data:image/png') == 7
    with (built.paths.report / "tables/videos.csv").open() as file:
        header, first, *_ = csv.reader(file)
    assert f"'{LABEL}" == first[0] == header[-2]
    lines = (built.paths.report / "tables/davis.md").read_text().splitlines()
    assert len({line.replace(r"\|", "").count("|") for line in lines if line.startswith("|")}) == 1


def test_the_page_opens_with_the_main_table_and_the_claims_and_lists_all_else(built):
    page = (built.paths.report / "index.html").read_text()
    opening, contents = page[: page.index("</nav>")].split("<nav")
    assert all(text in opening for text in ("60.0", "contradicted (one seed)"))
    assert "67.6" not in opening  # the data is not the whole benchmark
    listed = set(re.findall(r'href="#(.+?)"', contents))
    assert {*TABLES, *FIGURES} <= listed
    assert listed <= set(re.findall(r'id="(.+?)"', page))


def test_the_page_leaves_out_the_tables_of_what_a_study_did_not_vary(tmp_path):
    with chdir(tmp_path):
        changes = {"sweep": None, "only": ["fps_2"], "report": {"examples": False}}
        plan = load_plan(changes)
        make_up_scores(plan)
        build_report(plan)
        page = (plan.paths.report / "index.html").read_text()
    assert set(TABLES) - set(re.findall(r'id="(.+?)"', page)) == {"feature_map", "sweep"}
    assert not (tmp_path / plan.paths.report / "tables/feature_map.csv").exists()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(built, tmp_path):
    body = "\\clearpage\n".join(
        (built.paths.report / f"tables/{name}.tex").read_text() for name in TABLES
    )
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout


def test_metrics(built):
    metrics = json.loads((built.paths.report / "metrics.json").read_text())
    assert metrics["main"].keys() == {"davis", "jhmdb", "vip"}
    assert metrics["copy_first"]["davis"]["J&F-Mean"] == pytest.approx(0.3)
    assert metrics["untrained"]["vip"]["synthetic"] == 1
    assert "vince" not in metrics


def test_a_table_of_which_nothing_ran_is_a_heading_and_a_sentence():
    table = Table("Test set", "no data", [{"Method": "Ours", "J&F": NOT_RUN}])
    assert re.search(r"\| Method +\|\n", markdown(table))
    assert "Not run: Ours" in markdown(table)
    assert "\\begin{tabular}{l}" in latex(table, "test")
