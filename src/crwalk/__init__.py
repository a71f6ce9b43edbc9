"""Self-supervised video correspondence by a contrastive random walk.

The names below are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crwalk.runtime.errors import InputError

if TYPE_CHECKING:
    from crwalk.benchmarks.davis import DavisLayout
    from crwalk.benchmarks.evaluation import evaluate
    from crwalk.benchmarks.scoring import score
    from crwalk.encoders.encoder import Encoder, load_encoder
    from crwalk.propagation.propagator import Propagator
    from crwalk.tracking.command import track
    from crwalk.tracking.tracker import Tracker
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
    "DavisLayout": "benchmarks.davis",
    "DenseWalkObjective": "walk.dense",
    "Encoder": "encoders.encoder",
    "Propagator": "propagation.propagator",
    "Tracker": "tracking.tracker",
    "WalkObjective": "walk.objective",
    "cycle_losses": "walk.loss",
    "evaluate": "benchmarks.evaluation",
    "load_encoder": "encoders.encoder",
    "score": "benchmarks.scoring",
    "track": "tracking.command",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crwalk' has no attribute {name!r}")
    return getattr(import_module(f"crwalk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
