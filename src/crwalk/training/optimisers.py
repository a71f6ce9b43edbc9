"""The learning-rate schedule, and the optimisers that follow it: Adam, Muon, or the user's."""

import math
from typing import Any

import torch
from torch import Tensor

from crwalk.runtime.errors import TargetError
from crwalk.runtime.seeds import derive_seed, seeded
from crwalk.settings.instantiate import describe_value, instantiate, own_code
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.muon import Muon, hidden_kernels
from crwalk.training.objectives import TrainingModule

DROP_AT, DROP_BY = 0.8, 0.3  # the released recipe's: at epoch 20 of 25
WARM_UP = 0.02


def learning_rate(train: Train, step: int) -> float:
    """For the update that follows `step` earlier ones."""
    done = step / train.steps
    if train.schedule == "step":
        return train.learning_rate * (DROP_BY if done >= DROP_AT else 1)
    if train.schedule == "cosine":
        warm = min(1, (step + 1) / (WARM_UP * train.steps))
        return train.learning_rate * warm * (1 + math.cos(math.pi * done)) / 2
    return train.learning_rate


class AdamAndMuon:
    """Muon takes the hidden layers if the settings say so, and Adam takes the rest."""

    def __init__(self, module: TrainingModule) -> None:
        uses_muon = module.settings.optimiser == "muon"
        kernels = hidden_kernels(module.encoder.trunk) if uses_muon else []
        self.muon = Muon(kernels) if kernels else None
        taken = set(kernels)
        rest = [parameter for parameter in module.parameters() if parameter not in taken]
        # Fused, it keeps its counters on the device. The meta device has no such kernel.
        self.optimiser = torch.optim.Adam(rest, fused=module.device.type != "meta")

    def step(self, rate: float | Tensor, _step: int) -> None:
        self.optimiser.param_groups[0]["lr"] = rate
        self.optimiser.step()
        if self.muon:
            self.muon.update(rate)

    def state_dict(self) -> dict[str, Any]:
        muon = {"muon": self.muon.state_dict()} if self.muon else {}
        return {"optimiser": self.optimiser.state_dict(), **muon}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.optimiser.load_state_dict(state["optimiser"])
        if self.muon:
            self.muon.load_state_dict(state["muon"])


class OwnOptimiser:
    """A group that it gives a rate of its own keeps that ratio to the schedule's rate."""

    def __init__(self, module: TrainingModule, target: Target) -> None:
        self.target, self.seed, self.device = target, module.seed, module.device
        rate = module.settings.learning_rate
        with seeded(derive_seed(self.seed, 2), self.device):
            self.optimiser = instantiate(target, "optimiser", list(module.parameters()), lr=rate)
        if not isinstance(self.optimiser, torch.optim.Optimizer):
            raise TargetError(
                f"optimiser: {target.name} should give a torch optimiser, not "
                f"{describe_value(self.optimiser)}."
            )
        self.ratios = [float(group.get("lr", rate)) / rate for group in self.optimiser.param_groups]

    def step(self, rate: float | Tensor, step: int) -> None:
        for group, ratio in zip(self.optimiser.param_groups, self.ratios, strict=True):
            group["lr"] = rate * ratio
        # All processes get one seed, or their weights would drift apart.
        seed = derive_seed(self.seed, 3, step)
        with seeded(seed, self.device), own_code(self.target, "optimiser"):
            self.optimiser.step()

    def state_dict(self) -> dict[str, Any]:
        return {"optimiser": self.optimiser.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        with own_code(self.target, "optimiser"):
            self.optimiser.load_state_dict(state["optimiser"])


def optimisers_for(module: TrainingModule) -> AdamAndMuon | OwnOptimiser:
    choice = module.settings.optimiser
    return OwnOptimiser(module, choice) if isinstance(choice, Target) else AdamAndMuon(module)
