"""The public `Propagator`: the paper's label propagation, with its arguments checked."""

from collections.abc import Sequence

from pydantic import ValidationError
from torch import Tensor

from crwalk.evaluation.propagation.label_propagation import LabelPropagation
from crwalk.runtime.errors import InputError
from crwalk.settings.evaluation import KnnConfig
from crwalk.settings.params import explain


class Propagator:
    """Carries labels from a first frame through a video, one frame at a time, in fixed memory.

    Args:
        topk: How many nearest neighbours vote on each label.
        context: How many previous frames are searched, in addition to the whole first frame.
        radius: How far to search in those frames, in feature-map locations.
        temperature: Divides the similarities before the softmax over the top k.
    """

    def __init__(
        self, topk: int = 10, context: int = 20, radius: float = 12, temperature: float = 0.07
    ) -> None:
        try:
            self._setting = KnnConfig(topk=topk, context=context, radius=min(radius, 1e9))
        except ValidationError as error:
            raise InputError(explain(error)) from None
        if not temperature > 0:
            raise InputError(f"temperature should be positive, got {temperature}.")
        self._temperature = float(temperature)
        self._propagation: LabelPropagation | None = None

    def start(self, features: Tensor, labels: Tensor) -> None:
        """Begin a video with `features` [C,H,W], of unit length along C, and `labels` [L,H,W]."""
        if features.ndim != 3 or labels.shape[1:] != features.shape[1:] or not labels.numel():
            shapes = f"{list(features.shape)} and {list(labels.shape)}"
            raise InputError(f"features and labels should be [C,H,W] and [L,H,W], got {shapes}.")
        self._propagation = LabelPropagation([self._setting], self._temperature, features, labels)

    def step(self, features: Tensor) -> Tensor:
        """The soft labels [L,H,W] of the next frame, from its `features` [C,H,W]."""
        if self._propagation is None:
            raise InputError("Call start() with the first frame before step().")
        if features.shape != self._propagation.shape:
            shapes = (
                f"{list(self._propagation.shape)} as in the first frame, got {list(features.shape)}"
            )
            raise InputError(f"features should be {shapes}.")
        return self._propagation.step(features)[0]

    def replace_features(self, first: Tensor, recent: Sequence[Tensor]) -> None:
        """Swap in an adapted encoder's features for the first frame and the latest, in order."""
        if self._propagation is None:
            raise InputError("Call start() with the first frame before replace_features().")
        self._propagation.replace_features(first, recent)
