"""Self-supervised video correspondence by a contrastive random walk.

The names below are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crwalk.runtime.errors import InputError

if TYPE_CHECKING:
    from crwalk.encoders.encoder import Encoder, load_encoder
    from crwalk.evaluation.benchmarks.davis import DavisLayout
    from crwalk.evaluation.loop import evaluate
    from crwalk.evaluation.propagation.propagator import Propagator
    from crwalk.evaluation.scoring import score
    from crwalk.evaluation.track.tracker import Tracker
    from crwalk.tracking.command import track
    from crwalk.walk.dense import DenseWalkObjective
    from crwalk.walk.loss import cycle_losses
    from crwalk.walk.objective import WalkObjective

__all__ = [
    "DavisLayout",
    "DenseWalkObjective",
    "Encoder",
    "InputError",
    "Propagator",
    "Tracker",
    "WalkObjective",
    "cycle_losses",
    "evaluate",
    "load_encoder",
    "score",
    "track",
]

# Released workspaces import `crwalk.jobs` and `crwalk.experiments`, which now lie in compat/.
__path__.append(str(Path(__file__).with_name("compat")))

# Importing torch takes seconds, so it waits for the first use.
_HOMES = {
    "DavisLayout": "evaluation.benchmarks.davis",
    "DenseWalkObjective": "walk.dense",
    "Encoder": "encoders.encoder",
    "Propagator": "evaluation.propagation.propagator",
    "Tracker": "evaluation.track.tracker",
    "WalkObjective": "walk.objective",
    "cycle_losses": "walk.loss",
    "evaluate": "evaluation.loop",
    "load_encoder": "encoders.encoder",
    "score": "evaluation.scoring",
    "track": "tracking.command",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crwalk' has no attribute {name!r}")
    return getattr(import_module(f"crwalk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
