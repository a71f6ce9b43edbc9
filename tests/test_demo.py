import pandas as pd

from crwalk.benchmarks.metrics import summarise
from crwalk.storage import read_record
from support.workspaces import Workspace

MARGIN = 0.05


def test_the_demos_main_run_beats_both_floors(tmp_path):
    """With the demo's own data and settings. Only what the three rows do not need is left out."""
    workspace = Workspace.new(tmp_path / "w")
    planned = workspace.run("snakemake", "--dry-run", "--summary")
    files = [line.split("\t")[0] for line in planned.splitlines()]
    rows = ("main", "untrained", "copy_first")
    wanted = [next(f for f in files if f"/{row}.davis-" in f) for row in rows]
    workspace.snakemake(*wanted)

    main, untrained, copied = (
        summarise("davis", read_record(workspace.root / file, "scores")["results"][0])["J&F-Mean"]
        for file in wanted
    )
    assert main > max(untrained, copied) + MARGIN
    assert copied < 0.35
    # BatchNorm's statistics alone lift the score, so learning has to show in the loss as well.
    [log] = workspace.root.glob("results/demo/models/main-*/log.csv")
    loss = pd.read_csv(log)["loss"]
    assert loss.tail(5).mean() < 0.85 * loss[0]
