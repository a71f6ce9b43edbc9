"""A label is only text: it appears as typed, and means nothing to the report."""

import csv
import html
import re
import shutil
import subprocess
from contextlib import chdir

import pytest
from matplotlib.figure import Figure

from crwalk.pipeline.plan import load_plan
from crwalk.report import figures
from crwalk.report.fonts import add_fonts
from crwalk.report.long_form import scores_frame
from crwalk.report.results import Results
from crwalk.report.tables.cells import PValue
from crwalk.report.tables.claims import claims
from crwalk.report.tables.formats import as_html, latex, markdown
from crwalk.report.tables.latex_text import ESCAPED, FURTHER, MATH, to_latex
from crwalk.report.tables.table import Table
from crwalk.runtime.text import to_csv
from support.scores import build_report, make_up_scores

LABELS = [
    "Data", "not run", "Published recipe", "Video", "Why not run", "Comparison", "Lost", "Caveat",
    "NA", "_hidden", "+ colour (ours)", "Penalty α=0.1", "Penalty β=0.1",
]  # fmt: skip


@pytest.fixture(scope="module")
def plan(tmp_path_factory, weights):
    own = {
        f"own_{n}": {"weights": str(weights), "label": label, "temperature": 1 + n}
        for n, label in enumerate([*LABELS, "Data"])
    }
    with chdir(tmp_path_factory.mktemp("labels")):
        plan = load_plan({"baselines": own, "only": ["map"], "report": {"examples": False}})
        make_up_scores(plan)
        build_report(plan, "tables")
        yield plan


def read(plan, name):
    return (plan.paths.report / "tables" / name).read_text(encoding="utf-8")


def test_each_label_heads_its_own_scores(plan):
    header, *_, last = csv.reader(read(plan, "videos.csv").splitlines())
    cells = dict(zip(header, last, strict=True))
    assert len(cells) == len(header)
    assert [cells[label] for label in LABELS] == ["60.0"] * len(LABELS)
    assert cells["Video (of the table)"] == "All 8"
    assert "synthetic" in cells["Data (of the table)"]
    assert "Publ." not in read(plan, "videos.md")
    assert "multicolumn" not in read(plan, "videos.tex")


@pytest.mark.parametrize("name", ["davis", "sweep", "ablations"])
def test_each_label_names_its_row(plan, name):
    rows = {row[0] for row in csv.reader(read(plan, f"{name}.csv").splitlines())}
    shown = re.findall(r"^\| (.*?) +\|", read(plan, f"{name}.md").replace("\\", ""), re.M)
    assert set(LABELS) <= rows & set(shown)


def test_each_label_has_its_own_line_in_a_figure(plan):
    figure = figures.draw(plan.study.figures["radius"], scores_frame(Results(plan.study)), "")
    legend = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert set(LABELS) <= set(legend)
    assert legend.count("Data") == 2


def test_a_label_begins_no_heading_or_list():
    table = Table("", "", [{"Method": "a"}], ["# 1 is good.", "1. try is good."])
    assert markdown(table).splitlines()[-3::2] == [r"\# 1 is good.", r"1\. try is good."]


@pytest.mark.parametrize("text", ["=A1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "+ SUM(A1)"])
def test_a_formula_is_still_made_inert(text):
    assert to_csv([[text]]) == f"'{text}\n"


def test_a_small_p_is_a_bound_in_print_and_itself_in_the_csv_file():
    table = Table("", "x", [{"Claim": "a", "p": PValue(0.0002)}, {"Claim": "b", "p": PValue(0.25)}])
    assert [row[1] for row in csv.reader(table.csv().splitlines())] == ["p", "0.0002", "0.25"]
    assert r"\<0.001" in markdown(table)
    assert r"\textless{}0.001" in latex(table, "a")
    assert html.escape("<0.001") in as_html(table)
    assert "0.250" in markdown(table)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_latex_prints_what_was_typed_or_says_what_it_cannot(tmp_path, caplog):
    typed = ["α=0.1", "β=0.1", "a–b—c", "“quoted”", "k≥5", "--flag"]
    every = " ".join([*ESCAPED, *MATH, *FURTHER, *map(chr, range(0xA0, 0x180))])
    body = "\n\n".join(map(to_latex, [*typed, "模样", every]))
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "a.log").read_text(errors="replace")
    printed = subprocess.check_output(["pdftotext", "a.pdf", "-"], cwd=tmp_path, text=True)
    assert printed.replace(" ", "").split()[:7] == [*typed, "(U+6A21U+6837)"]
    assert "模样" in body
    assert "pdfLaTeX has no '模样'" in caplog.text


def test_a_figure_borrows_a_font_or_names_the_character_that_none_has(caplog):
    figure = Figure()
    text = figure.text(
        0, 0, "\N{SCRIPT SMALL G}", family="cmr10"
    )  # matplotlib's STIX fonts have it
    assert add_fonts(figure) == ""
    assert len(text.get_fontfamily()) == 2
    figure.text(0, 0, "\U000e0fff")
    assert "U+E0FFF" in add_fonts(figure)
    assert "U+E0FFF" in caplog.text


def test_a_claim_keeps_the_case_of_the_main_runs_label(tmp_path):
    with chdir(tmp_path):
        plan = load_plan({"runs": {"main": {"label": "My ViT"}}})
        make_up_scores(plan)
        assert "My ViT against untrained" in markdown(claims(Results(plan.study)))
