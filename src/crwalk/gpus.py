"""What NVIDIA's driver says of this machine. Imports no torch."""

import os
import shutil
import subprocess


def ask_driver(field: str) -> list[str]:
    """One answer for each GPU, and none without a working driver."""
    if not shutil.which("nvidia-smi"):
        return []
    query = ["nvidia-smi", f"--query-gpu={field}", "--format=csv,noheader"]
    answer = subprocess.run(query, capture_output=True, text=True)
    return answer.stdout.split() if answer.returncode == 0 else []


def visible_gpus() -> list[str]:
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [device for device in listed.split(",") if device not in ("", "-1")]
    return ask_driver("uuid")
