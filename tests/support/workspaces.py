"""Workspaces in which the real `snakemake`, `dvc` and `git` run."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from crwalk.pipeline import tasks
from crwalk.pipeline.workspace.create import create_workspace
from crwalk.settings.params import merge

TINY_TRAIN = {
    "depth": 10, "width": 4, "stages": 3, "clip_length": 2, "frame_size": 48, "patch_size": 16,
    "patch_stride": 16, "steps": 4, "batch_size": 2,
}  # fmt: skip
TINY_DENSE = {
    "nodes": "cells", "overlay": True, "negatives": "batch", "centred": True, "surround": 1,
    "patch_size": 32, "optimiser": "muon",
}  # fmt: skip
ENVIRONMENT = {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    **{f"GIT_{who}_NAME": "test" for who in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{who}_EMAIL": "test@localhost" for who in ("AUTHOR", "COMMITTER")},
}


class Workspace:
    def __init__(self, root):
        self.root = root
        # DVC would otherwise keep its state outside the test's folder.
        self.environment = os.environ | ENVIRONMENT | {"DVC_SITE_CACHE_DIR": f"{root}-dvc"}

    @classmethod
    def new(cls, root):
        create_workspace(root)
        return cls(root)

    @classmethod
    def tiny(cls, root, name="tiny", **more):
        """With a preset of one short run and no baselines. `more` has to bring the data."""
        workspace = cls.new(root)
        preset = {
            "sources": {"videos": {"archives": 1, "replacements": None}, "jhmdb": {"files": []}},
            "shards": {"size": 48},
            "train": TINY_TRAIN,
            "snapshots": 0,
            "adapt": None,
            "sweep": None,
            "report": {"examples": False},
            "compute": {"threads": 1, "workers": 0, "log_every": 2},
        }
        workspace.edit(preset=name, runs=None, baselines=None, presets=None)
        workspace.edit(runs={"main": {}}, baselines={}, presets={name: merge(preset, more)})
        return workspace

    def edit(self, **changes):
        yaml, path = YAML(typ="safe", pure=True), self.root / "params.yaml"
        yaml.dump(merge(yaml.load(path), changes), path)

    def attempt(self, *command):
        done = subprocess.run(
            list(map(str, command)), cwd=self.root, env=self.environment, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1500,
        )  # fmt: skip
        return done.returncode, done.stdout

    def run(self, *command, status=0):
        found, output = self.attempt(*command)
        assert found == status, output[-6000:]
        return output

    def snakemake(self, *arguments):
        return jobs_in(self.run("snakemake", "--cores", "2", *arguments))

    def repro(self):
        return jobs_in(self.run("dvc", "repro"))

    def commit(self):
        self.run("git", "add", "--all")
        self.run("git", "commit", "--quiet", "--message", "Record the results")

    def clone(self, root):
        self.run("git", "clone", "--quiet", ".", root)
        return Workspace(root)

    def metrics(self, preset="tiny"):
        return json.loads((self.root / f"results/{preset}/report/metrics.json").read_text())


def work_here(plan, starting=""):
    """Train and evaluate in this process, as starting Snakemake's jobs would take far longer."""
    for name, run in plan.runs.items():
        if name.startswith(starting):
            tasks.train(run)
            log, provenance = run.out / "log.csv", run.out / "provenance.json"
            tasks.shorten_log(log, provenance, plan.paths.curves / f"{name}.json")
    for name, evaluation in plan.evaluations.items():
        if name.startswith(starting):
            tasks.evaluate(evaluation, evaluation.out, plan.paths)


def jobs_in(output):
    """The rule of each job that Snakemake started or planned."""
    rules = re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)
    targets = ("all", "data", "models", "scores", "sources")
    return sorted(rule for rule in rules if rule not in targets)
