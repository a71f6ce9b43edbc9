from contextlib import chdir

from crwalk.benchmarks.metrics import summarise
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.storage import read_record
from support.workspaces import Workspace

ROWS = ("main", "standstill", "untrained", "copy_first")


def test_the_demos_main_run_learns_and_beats_both_trivial_baselines(tmp_path):
    """With the demo's own data and settings. Only what these rows do not need is left out."""
    workspace = Workspace.new(tmp_path / "w")
    # BatchNorm's statistics alone lift a score, so a run whose weights never move is the control.
    workspace.edit(runs={"standstill": {"learning_rate": 1e-30, "steps": 60}})
    with chdir(workspace.root):
        entries = load_plan({}).study.entries
    files = {e.subject: e.path for e in entries if (e.benchmark, e.role) == ("davis", "final")}
    workspace.snakemake(*(files[row] for row in ROWS))

    records = (read_record(workspace.root / files[row], "scores") for row in ROWS)
    main, *others = (summarise("davis", r["results"][0])["J&F-Mean"] for r in records)
    assert main > max(others) + 0.05, (main, others)
    assert others[-1] < 0.25
