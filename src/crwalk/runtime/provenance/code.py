"""The code of each stage of the workflow: whatever the stage's module imports."""

import json
import os
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distributions
from typing import Any, TypedDict

from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.imports import PACKAGE, own_roots, source_hashes
from crwalk.runtime.provenance.installation import BUILD, commit
from crwalk.runtime.storage import digest

LIBRARIES = ("crwalk", "torch", "kornia", "numba", "numpy", "av", "pillow")
EXPECTED = "CRWALK_CODE"  # the hashes at the start of a run, which its jobs inherit

# These decide whether and where a job runs, and never what it computes. What the readers of the
# settings return is in each key already.
PLUMBING = (
    "data.download",
    "report.skipped",
    "runtime.console",
    "runtime.errors",
    "runtime.fingerprints",
    "runtime.gpus",
    "runtime.locks",
    "runtime.privacy",
    "runtime.processes",
    "runtime.provenance",
    "runtime.storage",
    "runtime.template",
    "runtime.temporary",
    "settings.params",
    "settings.preset",
    "settings.target_source",
    "pipeline.stages.checked_inputs",
    "pipeline.versions",
    "training.cost",
    "training.events",
)
# Imports inside functions, which only some jobs reach.
ADAPTATION, TRACK = "evaluation.adapting", "evaluation.track"
INFERENCE = ("encoders.custom", "encoders.fused_inference", "encoders.hub")

# Each stage's module in `pipeline.stages`, and the imports that its jobs do not reach.
STAGES: dict[str, tuple[str, tuple[str, ...]]] = {
    "generate": ("generate", ()),
    "resample": ("resample", ()),
    "train": ("train", INFERENCE),
    "curve": ("curve", ()),
    "evaluate": ("evaluate", (ADAPTATION, TRACK)),
    "track": ("evaluate", (ADAPTATION,)),
    "adapt": ("evaluate", ()),
    "example": ("example", (ADAPTATION,)),
}


class Code(TypedDict):
    """The source of one stage, as a result records it."""

    stage: str
    hash: str
    files: dict[str, str]  # the hash of each


def source_files(module: str, without: Iterable[str] = ()) -> dict[str, str]:
    """The hash of each file that this module of the package imports, the user's own included."""
    # Beside an installed package lie other libraries, and beside a checkout's the user's modules.
    roots = own_roots() if BUILD.exists() else [PACKAGE.parent, *own_roots()]
    return source_hashes(f"crwalk.{module}", roots, [f"crwalk.{name}" for name in without])


@cache
def stage_code(stage: str) -> Code:
    """As it was when this process first asked, since modules are imported only once."""
    files = _stage_files(stage)
    return Code(stage=stage, hash=digest(files), files=files)


def changed_files(codes: Iterable[Code]) -> list[str]:
    """What differs between these codes and today's."""
    changed = set()
    for code in codes:
        today = stage_code(code["stage"])["files"]
        changed |= {name for name, _ in code["files"].items() ^ today.items()}
    return sorted(changed)


def expect_code() -> None:
    """Make the jobs that this process starts refuse to run any other code than today's."""
    os.environ[EXPECTED] = json.dumps({stage: stage_code(stage)["hash"] for stage in STAGES})


def running_code(stage: str) -> Code:
    """Call this once the stage's modules are imported."""
    code, expected = stage_code(stage), json.loads(os.environ.get(EXPECTED, "{}")).get(stage)
    if expected and {code["hash"], digest(_stage_files(stage))} != {expected}:
        raise InputError(
            f"The code of the stage {stage} changed while Snakemake was running. Start it again."
        )
    return code


def environment(stage: str, device: str) -> dict[str, Any]:
    """What a result records of the code, the libraries and the device."""
    code = running_code(stage)
    return {
        "commit": commit(code["files"]),
        "python": platform.python_version(),
        "libraries": {name: _version(name) for name in LIBRARIES},
        "device": device,
        "code": [code],
    }


def _version(library: str) -> str | None:
    """None if it is not installed, as crwalk is not in a plain copy of its tree."""
    return next((found.version for found in distributions(name=library)), None)


def _stage_files(stage: str) -> dict[str, str]:
    module, unreached = STAGES[stage]
    return source_files(f"pipeline.stages.{module}", (*PLUMBING, *unreached))
