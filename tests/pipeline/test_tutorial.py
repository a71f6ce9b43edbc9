"""docs/tutorial.md, block by block, as it is typed."""

import re
import shutil
from pathlib import Path

import pandas as pd

from support.workspaces import Workspace, jobs_in

TEXT = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.S)


def test_the_tutorial_works_as_typed(tmp_path, generated):
    create, run, typeset, real = blocks("sh")
    Workspace(tmp_path).run("sh", "-ec", create.replace("pip install PATH_OF_CRWALK", ""))
    study = Workspace(tmp_path / "study")
    [code], [settings], [draft] = map(blocks, ("python", "yaml", "latex"))
    (study.root / "my_loss.py").write_text(code)
    with (study.root / "params.yaml").open("a") as file:
        file.write(settings)
    (study.root / "draft.tex").write_text(draft)

    assert "Two stages against CRW" in study.run("sh", "-ec", run)
    [log] = study.root.glob("results/quick/models/temporal-*/log.csv")
    assert pd.read_csv(log)["drift"].iloc[-1] > 0
    if shutil.which("pdflatex"):
        study.run("sh", "-ec", f"{typeset.strip()} < /dev/null")

    (study.root / "my_loss.py").write_text(code.replace("[:, 0]", "[:, 1]"))
    assert study.snakemake("--dry-run", "--config", "preset=quick").count("train") == 1

    command = real.splitlines()[-1].replace("/data/imagenet/train", str(generated / "davis"))
    planned = jobs_in(study.run("sh", "-ec", f"{command} --dry-run"))
    assert (planned.count("train"), planned.count("resample_set")) == (3, 1)
