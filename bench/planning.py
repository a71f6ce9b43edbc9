"""A dry run of the `paper` preset, against the last release that did not hash its code."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench.measure import line, medians

RELEASE = "1331d16"


def dry_run() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        roots = [_unpack(commit, Path(folder, commit)) for commit in (RELEASE, "HEAD")]
        calls = [partial(_dry_run, root) for root in roots]
        medians(*calls, rounds=1)  # compiles the bytecode
        before, now = medians(*calls, rounds=9)
    yield line("A dry run of `paper`", before, now, f"HEAD against {RELEASE}")


def _unpack(commit: str, root: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(root, filter="data")
    return root


def _dry_run(root: Path) -> None:
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--config", "preset=paper"]
    environment = os.environ | {"PYTHONPATH": str(root / "src")}
    subprocess.run(command, cwd=root, env=environment, capture_output=True, check=True)
