"""The code of each stage of the workflow: whatever the stage's module imports."""

import json
import os
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distributions
from typing import Any

from pydantic import Field

from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.imports import PACKAGE, imported_files, own_roots
from crwalk.runtime.provenance.installation import BUILD, commit, is_release
from crwalk.runtime.storage import digest
from crwalk.settings.fields import Section
from crwalk.settings.preset import Revisions

LIBRARIES = ("crwalk", "torch", "kornia", "numba", "numpy", "av", "pillow")
EXPECTED = "CRWALK_CODE"  # the hashes at the start of a run, which its jobs inherit

# Each stage's module, and its entry under `revisions`.
STAGES = {
    "generate": ("pipeline.stages.generate", "data"),
    "resample": ("pipeline.stages.resample", "data"),
    "train": ("pipeline.stages.train", "train"),
    "evaluate": ("pipeline.stages.evaluate", "evaluate"),
    "track": ("pipeline.stages.evaluate", "evaluate"),
    "adapt": ("pipeline.stages.evaluate", "evaluate"),
    "example": ("pipeline.stages.example", "evaluate"),
}
# An evaluation imports the loss only if it adapts, and `tracking` only under that protocol.
ADAPTATION, TRACKING = "training.adaptation", "evaluation.track.protocol"
LEFT_OUT = {"evaluate": [ADAPTATION, TRACKING], "adapt": []}


class Code(Section):
    """The source of one stage. Results of early releases have no hash, and so an empty one."""

    stage: str
    hash: str = ""
    revision: int = 1  # the default under `revisions`, which a release raises to correct results
    release: bool = False  # pip installed it, and nobody edited it
    files: dict[str, str] = Field(default_factory=dict)  # the hash of each


def source_files(module: str, without: Iterable[str] = ()) -> dict[str, str]:
    """The hash of each file that this module of the package imports, the user's own included."""
    # Beside an installed package lie other libraries, and beside a checkout's the user's modules.
    roots = own_roots() if BUILD.exists() else [PACKAGE.parent, *own_roots()]
    return imported_files(f"crwalk.{module}", roots, [f"crwalk.{name}" for name in without])


@cache
def stage_code(stage: str) -> Code:
    """As it was when this process first asked, since modules are imported only once."""
    files = _stage_files(stage)
    revision = getattr(Revisions(), STAGES[stage][1])
    return Code(
        stage=stage, hash=digest(files), revision=revision, release=is_release(files), files=files
    )


def expect_code() -> None:
    """Make the jobs that this process starts refuse to run any other code than today's."""
    os.environ[EXPECTED] = json.dumps({stage: stage_code(stage).hash for stage in STAGES})


def running_code(stage: str) -> Code:
    """Call this once the stage's modules are imported."""
    code, expected = stage_code(stage), json.loads(os.environ.get(EXPECTED, "{}")).get(stage)
    if expected and {code.hash, digest(_stage_files(stage))} != {expected}:
        raise InputError(
            f"The code of the stage {stage} changed while Snakemake was running. Start it again."
        )
    return code


def environment(stage: str, device: str) -> dict[str, Any]:
    """What a result records of the code, the libraries and the device."""
    code = running_code(stage)
    return {
        "commit": commit(code.files),
        "python": platform.python_version(),
        "libraries": {name: _version(name) for name in LIBRARIES},
        "device": device,
        "code": [code.model_dump()],
    }


def _version(library: str) -> str | None:
    """None if it is not installed, as crwalk is not in a plain copy of its tree."""
    return next((found.version for found in distributions(name=library)), None)


def _stage_files(stage: str) -> dict[str, str]:
    return source_files(STAGES[stage][0], LEFT_OUT.get(stage, [ADAPTATION]))
