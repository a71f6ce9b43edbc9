"""The paper's walk with one more term, which rewards transitions that are sure of themselves."""

from typing import Any

import torch
from torch import Tensor, nn

import crwalk


class EntropyPenalty(crwalk.WalkObjective):
    def __init__(self, encoder: nn.Module, train: Any, weight: float = 0.1) -> None:
        super().__init__(encoder, train)
        self.weight = weight

    def losses(self, walk: Any, clips: Any) -> dict[str, Tensor]:
        terms = super().losses(walk, clips)
        transitions = torch.cat([walk.forward, walk.backward])  # [2B,T-1,N,N]
        entropy = -(transitions * (transitions + 1e-12).log()).sum(dim=-1).mean()
        return terms | {"loss": terms["loss"] + self.weight * entropy, "entropy": entropy}
