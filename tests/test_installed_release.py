"""A wheel that pip installed: silent after an upgrade, but not after a correction or an edit."""

import json
import shutil
import sys
from pathlib import Path

from support.workspaces import Workspace

ROOT = Path(__file__).parents[1]
PACKED = (
    "src", "workflow", ".dvc", "params.yaml", "dvc.yaml", ".dvcignore", ".gitignore",
    "pyproject.toml", "hatch_build.py", "README.md",
)  # fmt: skip


def test_upgrades_corrections_and_edits(generated, tmp_path):
    (source := Workspace(tmp_path / "source")).root.mkdir()
    for name in PACKED:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, source.root / name)
    source.run("git", "init", "--quiet")
    local = {name: str(generated / name) for name in ("videos", "davis")}
    workspace, site = Workspace.tiny(tmp_path / "w", local=local), tmp_path / "site"
    workspace.environment["PYTHONPATH"] = str(site)

    def edit(root, name, old, new):
        text = (root / "crwalk" / name).read_text()
        assert old in text
        (root / "crwalk" / name).write_text(text.replace(old, new))

    def install():
        shutil.rmtree(site, ignore_errors=True)
        offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile"]
        source.run(sys.executable, "-m", "pip", "install", *offline, "--target", site, ".")

    def said():
        return workspace.run("snakemake", "models", "--dry-run", "--cores", "1")

    source.commit()
    install()
    workspace.snakemake("models")
    [record] = workspace.root.glob("results/tiny/models/*/provenance.json")
    head = source.run("git", "rev-parse", "HEAD").strip()
    assert json.loads(record.read_text())["commit"] == head

    edit(source.root / "src", "walk/loss.py", "EPSILON = ", "LATER = 1\nEPSILON = ")
    install()
    assert "walk/loss.py" in said()  # since uncommitted code is no release
    source.commit()
    install()
    assert "older code" not in said()

    edit(site, "walk/patches.py", "import math", "import math, os")
    assert "walk/patches.py" in said()

    edit(source.root / "src", "settings/preset.py", "train: Size = 1", "train: Size = 2")
    edit(source.root / "src", "settings/preset.py", "str] = {}", "str] = {('train', 2): 'a sign'}")
    source.commit()
    install()
    assert "Revision 2 of train is a correction: a sign.\n  Trainings: main" in said()
