"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from crwalk.benchmarks import LISTED

Benchmark = Annotated[str, Parameter(help=f"One of: {', '.join(LISTED)}.")]
Preset = Annotated[
    str | None, Parameter(help="From params.yaml; by default the one that it names.")
]
Changes = Annotated[
    list[str] | None, Parameter(name="--set", help="Change a setting, as in train.width=32.")
]
Weights = Annotated[
    str,
    Parameter(
        help="builtin, authors, random, a weights file, timm:NAME, hf:NAME, or module:function."
    ),
]
Device = Annotated[str, Parameter(help="auto takes CUDA, then MPS, then the CPU.")]
Data = Annotated[Path, Parameter(help="The benchmark's folder.")]
Json = Annotated[bool, Parameter(help="Print all scores as one JSON object.")]
Overwrite = Annotated[bool, Parameter(help="Replace earlier results in the output folder.")]
CONTEXT = Parameter(help="How many previous frames are sources of labels.")
TOPK = Parameter(help="How many source cells vote.")
RADIUS = Parameter(help="How far a cell looks in previous frames, in cells.")


def overrides(preset: str | None, assignments: list[str] | None) -> dict[str, Any]:
    from crwalk.settings.params import parse_assignments

    return parse_assignments(assignments or []) | ({"preset": preset} if preset else {})
