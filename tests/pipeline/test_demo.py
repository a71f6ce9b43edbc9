import re
from contextlib import chdir
from pathlib import Path

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.storage import read_record
from support.workspaces import Workspace

README = Path(__file__).parents[2] / "README.md"
ROWS = ("main", "standstill", "untrained", "copy_first")


def test_the_demo_learns_and_the_readmes_examples_run_on_its_data(tmp_path):
    """With the demo's own data and settings. Only what these rows do not need is left out."""
    workspace = Workspace.new(tmp_path / "w")
    # BatchNorm's statistics alone lift a score, so a run whose weights never move is the control.
    workspace.edit(runs={"standstill": {"learning_rate": 1e-30, "steps": 60}})
    with chdir(workspace.root):
        entries = load_plan({}).study.entries
    files = {e.method: e.path for e in entries if (e.benchmark, e.variant) == ("davis", "final")}
    workspace.snakemake(*(files[row] for row in ROWS))

    records = (read_record(workspace.root / files[row], "scores") for row in ROWS)
    main, *others = (
        benchmark_class("davis").summarise(r["results"][0])["J&F-Mean"] for r in records
    )
    assert main > max(others) + 0.05, (main, others)
    assert others[-1] < 0.25

    [example] = re.findall(r"activate\n(DAVIS=.*?)```", README.read_text(), re.S)
    assert "J&F-Mean" in workspace.run("bash", "-e", "-c", example)
    assert len(list(workspace.root.glob("scratch/tracked/masks/*.png"))) == 16
