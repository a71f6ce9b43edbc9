"""A tiny workspace with a copy of the package in `src/`, as a researcher's clone has."""

import os
import shutil
import subprocess
from pathlib import Path

import crwalk
from support.workspaces import Workspace

LOSS = "walk/loss.py", "losses = -(returned", "losses = (returned"
VOTE = "evaluation/propagation/vote.py", "/ temperature", "/ (100 * temperature)"


class Clone(Workspace):
    def __init__(self, root):
        super().__init__(root)
        self.environment["PYTHONPATH"] = str(root / "src")
        self.results = root / "results/tiny"

    @classmethod
    def new(cls, root):
        clone = super().new(root)
        shutil.copytree(Path(crwalk.__file__).parent, root / "src/crwalk")
        return clone

    def copy(self, root):
        return type(self)(shutil.copytree(self.root, root))

    def edit_code(self, name, old, new):
        path = self.root / "src/crwalk" / name
        text, before = path.read_text(), path.stat().st_mtime
        assert old in text
        path.write_text(text.replace(old, new, 1))
        # Python would keep its bytecode after an edit of equal size within one second.
        os.utime(path, (before + 1, before + 1))

    def undo(self, name, old, new):
        self.edit_code(name, new, old)

    def set(self, **overrides):
        self.edit(presets={"tiny": overrides})

    def build(self, *arguments, status=0):
        """Everything but the figures and the page, which take most of the time."""
        return self.run("snakemake", "models", "tables", "--cores", "2", *arguments, status=status)

    def start(self, *arguments):
        return subprocess.Popen(
            ["snakemake", *arguments, "--cores", "2"], cwd=self.root, env=self.environment,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True,
        )  # fmt: skip

    def one(self, pattern):
        [path] = self.results.glob(pattern)
        return path

    def table(self):
        return (self.results / "report/tables/davis.md").read_text()

    def score(self, row="main"):
        return self.metrics()[row]["davis"]["J&F-Mean"]
