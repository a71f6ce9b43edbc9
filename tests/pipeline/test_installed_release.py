"""A wheel that pip installed: silent after a release with the same outputs, and only then."""

import json
import shutil
import sys
from pathlib import Path

from support.clones import LOSS
from support.workspaces import Workspace, jobs_in

ROOT = Path(__file__).parents[2]
PACKED = (
    "src", "workflow", ".dvc", "params.yaml", "examples", "dvc.yaml", ".dvcignore", ".gitignore",
    "pyproject.toml", "hatch_build.py", "README.md",
)  # fmt: skip


def test_forks_releases_edits_and_corrections(generated, tmp_path):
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

    def run(status=0):
        return workspace.run("snakemake", "models", "--cores", "1", status=status)

    def release():
        """As `make accept` does."""
        source.run("env", "PYTHONPATH=src", sys.executable, "-m", "crwalk.pipeline.versions")
        install()

    source.commit()
    install()
    workspace.snakemake("models")
    [record] = workspace.root.glob("results/tiny/models/*/provenance.json")
    head = source.run("git", "rev-parse", "HEAD").strip()
    assert json.loads(record.read_text())["commit"] == head

    # A fork commits its edit, and then asks for one more seed.
    edit(source.root / "src", *LOSS)
    source.commit()
    install()
    workspace.edit(seeds=[0, 1])
    assert "walk/loss.py.\n  Trainings: main" in run(status=2)
    assert "crwalk redo" in workspace.run("dvc", "repro", "check", status=255)
    workspace.edit(seeds=[0])

    release()
    assert jobs_in(run()) == []
    edit(site, "walk/patches.py", "import math", "import math, os")
    assert "walk/patches.py" in run(status=2)

    # A release that corrects results gives that stage a new version.
    table = json.loads((file := source.root / "src/crwalk/pipeline/versions.json").read_text())
    table["train"]["version"] += 1
    file.write_text(json.dumps(table))
    release()
    assert "Trainings: main" in run(status=2)
