"""A linear classifier of labels, fitted by ridge regression to the first and the latest frames.

Nearest neighbours weigh all channels alike, and favour the large background. This learns which
channels tell the objects apart, and gives each object the same weight whatever its size.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

RIDGE, BIAS = 5e-5, 0.3  # for features of unit length
RENEWAL = 0.3  # the share of the latest frames' sums that each new frame replaces
LEAST_CELLS = 4  # a label that has all but gone counts as this large
FLOOR = 0.2  # of a probability, which bounds what it can do to a vote


class Classifier:
    """Features are [N,C], and labels [N,L]."""

    def __init__(self, features: Tensor, labels: Tensor) -> None:
        self.first = self.latest = _normal_equations(features, labels)

    def probabilities(self, features: Tensor) -> Tensor:
        """[N,L], from FLOOR to 1."""
        sums = (self.first + self.latest).cpu()
        gram, targets = sums.tensor_split([len(sums)], dim=1)
        weights = torch.linalg.solve(gram + RIDGE * torch.eye(len(gram)), targets)
        return (F.pad(features, (0, 1), value=BIAS) @ weights.to(features.device)).clamp(FLOOR, 1)

    def learn(self, features: Tensor, labels: Tensor) -> None:
        self.latest = self.latest.lerp(_normal_equations(features, labels), RENEWAL)


def _normal_equations(features: Tensor, labels: Tensor) -> Tensor:
    """X'WX beside X'WY, [C+1,C+1+L]."""
    cells, sizes = F.pad(features, (0, 1), value=BIAS), labels.sum(dim=0).clamp(min=LEAST_CELLS)
    weighted = cells.T * (labels @ (1 / (len(sizes) * sizes)))
    return torch.cat([weighted @ cells, weighted @ labels], dim=1)
