# `crwalk` loads each of these names on its first use, since importing torch takes seconds.
from .encoders.encoder import Encoder as Encoder
from .encoders.encoder import load_encoder as load_encoder
from .evaluation.benchmarks.davis import DavisLayout as DavisLayout
from .evaluation.loop import evaluate as evaluate
from .evaluation.propagation.propagator import Propagator as Propagator
from .evaluation.scoring import score as score
from .evaluation.track.tracker import Tracker as Tracker
from .runtime.errors import InputError as InputError
from .tracking.command import track as track
from .walk.dense import DenseWalkObjective as DenseWalkObjective
from .walk.loss import cycle_losses as cycle_losses
from .walk.objective import WalkObjective as WalkObjective
