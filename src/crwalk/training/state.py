"""The state that training changes (weights, optimisers and EMA), and one update of it."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.optim.swa_utils import get_ema_multi_avg_fn

from crwalk.data.clips import Clip
from crwalk.data.views import Views
from crwalk.runtime.console import log
from crwalk.runtime.devices import move
from crwalk.runtime.precision import kernels_for
from crwalk.settings import Compute, Train
from crwalk.training.fine_tuning import initial_encoder
from crwalk.training.muon import Muon
from crwalk.walk.objective import Objective, freeze_batch_norm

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


class TrainState:
    """`update` waits for the device only in SyncBatchNorm, so one GPU's queue stays full."""

    def __init__(
        self, train: Train, seed: int, device: torch.device, compute: Compute | None = None
    ) -> None:
        compute = compute or Compute()
        self.train, self.device, self.step = train, device, 0
        self.encoder = move(initial_encoder(train, seed), device)
        self.encoder.resnet.recompute = compute.recompute
        objective: nn.Module = Objective(self.encoder, train)
        if train.batch_norm == "frozen":
            freeze_batch_norm(objective)
        if torch.distributed.is_initialized():
            if train.batch_norm == "global" and device.type == "cuda":
                objective = nn.SyncBatchNorm.convert_sync_batchnorm(objective)
            elif train.batch_norm == "global":
                log.warning("Only GPUs share BatchNorm statistics; each process uses its own.")
            objective = DistributedDataParallel(objective)
        if compute.compile:
            objective.compile()
        self.objective = objective
        self.muon = Muon(self.encoder.resnet) if train.optimiser == "muon" else None
        taken = set(self.muon.kernels if self.muon else ())
        rest = [parameter for parameter in self.encoder.parameters() if parameter not in taken]
        # Fused, it keeps its counters on the device. The meta device has no such kernel.
        self.optimiser = torch.optim.Adam(rest, fused=device.type != "meta")
        self.weights = self.encoder.state_dict()  # views of the live tensors
        if train.weight_average:
            self.weights = {name: tensor.clone() for name, tensor in self.weights.items()}

    def update(self, clips: Clip | Views) -> Tensor:
        """Returns loss and accuracy for each cycle length, [2,T-1]."""
        self.optimiser.param_groups[0]["lr"] = rate = learning_rate(self.train, self.step)
        self.encoder.zero_grad()
        with kernels_for(self.train.precision, self.device):
            loss, measures = self.objective(clips.to(self.device))
            loss.backward()
        self.optimiser.step()
        if self.muon:
            self.muon.update(rate)
        self.step += 1
        if self.train.weight_average:
            self._average()
        return measures

    def _average(self) -> None:
        # The EMA's decay starts low, or the initial weights would linger in it.
        decay = min(self.train.weight_average, self.step / (self.step + 10))
        live = self.encoder.state_dict()
        names = [name for name, tensor in live.items() if tensor.is_floating_point()]
        get_ema_multi_avg_fn(decay)(
            [self.weights[n] for n in names], [live[n] for n in names], None
        )

    def is_finite(self) -> bool:
        return bool(
            torch.stack([t.isfinite().all() for t in self.encoder.state_dict().values()]).all()
        )

    def state_dict(self) -> dict[str, Any]:
        """The step also fixes the schedule, the data position and all that is random."""
        return {
            "step": self.step,
            "phi": self.encoder.state_dict(),
            "weights": self.weights,
            "optimiser": self.optimiser.state_dict(),
        } | ({"muon": self.muon.state_dict()} if self.muon else {})

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.step = state["step"]
        self.encoder.load_state_dict(state["phi"])
        self.optimiser.load_state_dict(state["optimiser"])
        if self.muon:
            self.muon.load_state_dict(state["muon"])
        for name, tensor in self.weights.items():
            tensor.copy_(state["weights"][name])
