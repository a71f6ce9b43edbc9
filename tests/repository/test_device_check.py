"""`python -m bench.device`, from a plain copy of the tree."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ABSENT = ("av", "cyclopts", "dvc", "kornia", "snakemake", "tifffile")


@pytest.fixture
def copy(tmp_path):
    for folder in ("bench", "src", "workflow"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "params.yaml", tmp_path)
    hiding = f"import sys; sys.modules.update(dict.fromkeys({ABSENT}))"
    (tmp_path / "src/sitecustomize.py").write_text(hiding)
    return tmp_path


def rehearse(copy):
    environment = os.environ | {"PYTHONPATH": "src", "TORCHDYNAMO_DISABLE": "1"}  # saves minutes
    command = [sys.executable, "-m", "bench.device", "cpu"]
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)


def test_it_rehearses_without_the_workflows_libraries(copy):
    done = rehearse(copy)
    assert done.returncode == 0, done.stdout + done.stderr
    text = (copy / "results/bench/gpu.md").read_text()
    assert text.startswith("A rehearsal")
    assert (text.count("| rehearsed |"), text.count("| met |")) == (5, 0)
    assert text.count("| passed |") >= 7


def test_it_carries_on_after_a_crash_and_keeps_a_gpus_figures(copy):
    checks = {
        "paper_step": "import os; print('| first |'); os._exit(9)",
        "davis_frame": "raise RuntimeError('illegal memory access')",
        "dense_step": "print('| last |')",
    }
    for name, code in checks.items():
        (copy / f"bench/device/{name}.py").write_text(code)
    (measured := copy / "results/bench/gpu.md").parent.mkdir(parents=True)
    measured.write_text("On an H100")
    done = rehearse(copy)
    assert (done.returncode, measured.read_text()) == (1, "On an H100")
    assert "illegal memory access" in done.stderr
    rows = measured.with_stem("gpu-rehearsal").read_text().splitlines()[-4:]
    assert [row.split("|")[-2].strip() for row in rows] == [
        "first", "FAILED: status 9", "FAILED: status 1", "last",
    ]  # fmt: skip
