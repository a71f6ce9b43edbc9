"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from crwalk.evaluation.benchmarks import REGISTRY

Benchmark = Annotated[str, Parameter(help=f"The benchmark, which is one of {', '.join(REGISTRY)}.")]
Preset = Annotated[
    str | None, Parameter(help="The preset to use. The default is the one that params.yaml names.")
]
Changes = Annotated[
    list[str] | None,
    Parameter(name="--set", help="Change a setting, for example --set train.width=32."),
]
Weights = Annotated[
    str,
    Parameter(
        help="The encoder: builtin, authors, random, a checkpoint file, hf:NAME, timm:NAME, or "
        "module:function. If a checkpoint holds several networks, FILE#KEY chooses one."
    ),
]
Device = Annotated[
    str, Parameter(help="The torch device. With auto, CUDA is tried first, then MPS, then the CPU.")
]
Data = Annotated[Path, Parameter(help="The benchmark's folder.")]
Json = Annotated[bool, Parameter(help="Print all scores as one JSON object.")]
Overwrite = Annotated[bool, Parameter(help="Replace earlier results in the output folder.")]
CONTEXT = Parameter(help="How many previous frames the memory bank keeps.")
TOPK = Parameter(help="How many nearest neighbours vote on each label.")
RADIUS = Parameter(help="How far to search in previous frames, in feature-map locations.")


def overrides(preset: str | None, assignments: list[str] | None) -> dict[str, Any]:
    from crwalk.settings.params import parse_assignments

    return parse_assignments(assignments or []) | ({"preset": preset} if preset else {})
