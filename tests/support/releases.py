"""Earlier releases, out of this clone's history."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest


def unpack(commit, root):
    repository = Path(__file__).parents[2]
    archive = subprocess.run(["git", "archive", commit], cwd=repository, capture_output=True)
    if archive.returncode:
        pytest.skip("needs a clone with the whole history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(root, filter="data")
    return root
