"""Keep a benchmark's table in results/bench, where the tests of the docs read it."""

import sys
from collections.abc import Iterable
from pathlib import Path

import torch

from crwalk.runtime.devices import describe
from crwalk.runtime.provenance.git import checkout_state
from crwalk.runtime.storage import write_text

ROOT = Path(__file__).parents[1]
HEADER = "| Work | Baseline | Ours | Ratio | Note |\n|---|---|---|---|---|"


def machine() -> str:
    return describe(torch.device("cpu"))


def clean_commit() -> str:
    commit, changed = checkout_state(ROOT / "src")
    if not commit or changed:
        sys.exit("Only results of committed code are stored. Commit src/ first.")
    return commit[:7]


def store(name: str, commit: str, lines: Iterable[str]) -> None:
    about = f"`make bench ONLY={name} STORE=1` at commit {commit}, on {machine()}."
    write_text(ROOT / f"results/bench/{name}.md", "\n".join([about, "", HEADER, *lines, ""]))
