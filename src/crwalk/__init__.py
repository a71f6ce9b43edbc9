"""Space-time correspondence as a contrastive random walk.

The names below are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crwalk.runtime.errors import InputError

if TYPE_CHECKING:
    from crwalk.benchmarks.evaluation import evaluate
    from crwalk.benchmarks.scoring import score
    from crwalk.model.encoder import Encoder, load_encoder
    from crwalk.model.walk import cycle_losses
    from crwalk.propagation.propagator import Propagator
    from crwalk.tracking.command import track
    from crwalk.tracking.tracker import Tracker

__all__ = [
    "Encoder",
    "InputError",
    "Propagator",
    "Tracker",
    "cycle_losses",
    "evaluate",
    "load_encoder",
    "score",
    "track",
]

# Importing torch takes seconds, so it waits for the first use.
_HOMES = {
    "Encoder": "model.encoder",
    "Propagator": "propagation.propagator",
    "Tracker": "tracking.tracker",
    "cycle_losses": "model.walk",
    "evaluate": "benchmarks.evaluation",
    "load_encoder": "model.encoder",
    "score": "benchmarks.scoring",
    "track": "tracking.command",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crwalk' has no attribute {name!r}")
    return getattr(import_module(f"crwalk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
