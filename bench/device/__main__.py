"""Check and time each tuned path against a plain one, in under five minutes."""

import argparse
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import torch

from bench.device.rows import FAILED, HEADER
from bench.record import ROOT
from crwalk.runtime.devices import choose_device, describe, unusable_gpu
from crwalk.runtime.errors import exit_on_error
from crwalk.runtime.provenance.code import stage_code
from crwalk.runtime.provenance.installation import commit
from crwalk.runtime.storage import write_text

SECONDS = {"paper_step": 160, "davis_frame": 75, "dense_step": 45}  # each check's limit on a GPU
RESULT, REHEARSAL = ROOT / "results/bench/gpu.md", "A rehearsal"


def run(check: str, device: torch.device, *arguments: str) -> list[str]:
    """In a process of its own, since CUDA does not recover from an error."""
    command = [sys.executable, "-u", "-m", f"bench.device.{check}", str(device), *arguments]
    is_cuda, environment = device.type == "cuda", dict(os.environ)
    if not is_cuda and check == "davis_frame" and find_spec("triton"):
        environment["TRITON_INTERPRET"] = "1"
    limit = SECONDS[check] if is_cuda else None
    try:
        done = subprocess.run(command, capture_output=True, env=environment, timeout=limit)
        printed, said = done.stdout, done.stderr
        cause = f"status {done.returncode}" if done.returncode else ""
    except subprocess.TimeoutExpired as late:
        printed, said, cause = late.stdout or b"", late.stderr or b"", f"no end after {limit} s"
    sys.stderr.buffer.write(said)
    rows = [line for line in printed.decode().splitlines() if line.startswith("|")]
    return [*rows, f"| `{check}` | | | | | | {FAILED}: {cause} |"] if cause else rows


def about(device: torch.device) -> str:
    codes = [stage_code(stage) for stage in ("train", "evaluate")]
    made_by = commit([file for code in codes for file in code["files"]])
    text = (
        f"`python -m bench.device` on {describe(device)}, with torch {torch.__version__}. "
        f"The commit is {made_by or 'unknown'}, and the hashes of the code are "
        f"{codes[0]['hash']} for training and {codes[1]['hash']} for evaluation."
    )
    if device.type == "cuda":
        return text
    return f"{REHEARSAL} at a small size, whose times say nothing of a GPU. {text}"


def result_file(device: torch.device) -> Path:
    """A rehearsal never replaces a GPU's figures."""
    holds_figures = RESULT.exists() and not RESULT.read_text().startswith(REHEARSAL)
    return RESULT.with_stem("gpu-rehearsal") if holds_figures and device.type != "cuda" else RESULT


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench.device", description=__doc__)
    parser.add_argument("device", nargs="?", default="auto", help="With cpu, it rehearses.")
    parser.add_argument("--davis", help="Time this DAVIS's first video, and no generated one.")
    options = parser.parse_args()
    device = choose_device(options.device)
    if options.device == "auto" and device.type == "cpu":
        why = unusable_gpu() or "torch finds no GPU."
        print(f"{why} Nothing is checked. To rehearse, add `cpu`.")
        return
    path, lines = result_file(device), [about(device), "", HEADER]
    print(*lines, sep="\n", flush=True)
    for check in SECONDS:
        arguments = [options.davis] if check == "davis_frame" and options.davis else []
        rows = run(check, device, *arguments)
        print(*rows, sep="\n", flush=True)
        lines += rows
        write_text(path, "\n".join([*lines, ""]))
    print(f"\nThis is in {path.relative_to(ROOT)}.")
    sys.exit(any(FAILED in line for line in lines))


if __name__ == "__main__":
    with exit_on_error():
        main()
