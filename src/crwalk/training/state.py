"""The state that training changes (weights, optimisers and EMA), and one update of it."""

import math
import warnings
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from crwalk.encoders.recompute import recompute_blocks
from crwalk.encoders.weights import OBJECTIVE, tensors_of
from crwalk.runtime.console import log
from crwalk.runtime.devices import has_triton, move
from crwalk.runtime.errors import InputError, TargetError
from crwalk.runtime.precision import kernels_for
from crwalk.settings.preset import Compute
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.fine_tuning import initial_encoder
from crwalk.training.graphs import Replay, Terms, is_replayed
from crwalk.training.job import gains_by_compiling
from crwalk.training.muon import Muon, hidden_kernels
from crwalk.training.objectives import Batch, TrainingModule, freeze_batch_norm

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


def is_compiled(train: Train, compute: Compute, device: torch.device) -> bool:
    if compute.compile != "auto":
        return compute.compile
    return gains_by_compiling(train) and has_triton(device)


class TrainState:
    """`update` waits for the device only in SyncBatchNorm, so one GPU's queue stays full."""

    def __init__(
        self, train: Train, seed: int, device: torch.device, compute: Compute | None = None
    ) -> None:
        compute = compute or Compute()
        self.train, self.device, self.tune, self.step = train, device, compute.tune, 0
        self.encoder = encoder = move(initial_encoder(train, seed), device).train()
        if encoder.is_resnet:
            encoder.resnet.recompute = compute.recompute
        elif compute.recompute:
            recompute_blocks(encoder.backbone)
        if train.batch_norm == "frozen":
            freeze_batch_norm(encoder)
        self.module = TrainingModule(encoder, train, seed)
        if any(map(nn.parameter.is_lazy, self.module.parameters())):
            self.module.initialise_lazy(noise_batch(train))
        self.rank = dist.get_rank() if dist.is_initialized() else 0
        self.wrapped = self._distributed() if dist.is_initialized() else self.module
        if is_compiled(train, compute, device):
            # The walk's products are in float32 on purpose.
            warnings.filterwarnings("ignore", "TensorFloat32 tensor cores")
            self.wrapped.compile(dynamic=False)
        kernels = hidden_kernels(encoder.trunk) if train.optimiser == "muon" else []
        self.muon = Muon(kernels) if kernels else None
        taken = set(kernels)
        rest = [parameter for parameter in self.module.parameters() if parameter not in taken]
        # Fused, it keeps its counters on the device. The meta device has no such kernel.
        self.optimiser = torch.optim.Adam(rest, fused=device.type != "meta")
        self.replay = None
        if is_replayed(train, device) and not dist.is_initialized():
            self.replay = Replay(self.optimiser, device)
        self.average = None
        if train.weight_average:
            self.average = {name: tensor.clone() for name, tensor in tensors_of(encoder).items()}

    @property
    def weights(self) -> dict[str, Tensor]:
        """What a weights file holds: the encoder or its EMA, and the objective's own tensors."""
        own = {OBJECTIVE + name: tensor for name, tensor in self.module.own_state().items()}
        return (self.average or tensors_of(self.encoder)) | own

    def update(self, clips: Batch) -> Terms:
        """Returns the objective's terms."""
        rate, done = learning_rate(self.train, self.step), self.step + 1
        # The EMA's decay starts low, or the initial weights would linger in it.
        decay = min(self.train.weight_average, done / (done + 10))
        if self.replay:
            terms = self.replay(self._update, clips, rate, decay)
        else:
            terms = self._update(clips, rate, decay)
        self.step = done
        return terms

    def _update(self, clips: Batch, rate: float | Tensor, decay: float | Tensor) -> Terms:
        self.optimiser.param_groups[0]["lr"] = rate
        self.module.zero_grad()
        with kernels_for(self.train.precision, self.device, self.tune):
            terms = self.module.backward(self.wrapped, clips, self.step, self.rank)
        if self.step == 0 and self.train.objective:
            self._check_gradient(self.train.objective)
        self.optimiser.step()
        if self.muon:
            self.muon.update(rate)
        if self.average:
            self._update_average(self.average, 1 - decay)
        return terms

    def _distributed(self) -> DistributedDataParallel:
        if self.train.batch_norm == "global" and self.device.type == "cuda":
            share_batch_norm(self.module)
        elif self.train.batch_norm == "global":
            log.warning("Only GPUs share BatchNorm statistics; each process uses its own.")
        is_own = bool(self.train.objective or self.train.backbone)
        return DistributedDataParallel(self.module, find_unused_parameters=is_own)

    def _check_gradient(self, objective: Target) -> None:
        if all(parameter.grad is None for parameter in self.encoder.parameters()):
            raise TargetError(
                f'objective: {objective.name} returns a "loss" whose gradient does not reach the '
                "encoder."
            )

    def _update_average(self, average: dict[str, Tensor], share: float | Tensor) -> None:
        for name, tensor in tensors_of(self.encoder).items():
            if tensor.is_floating_point():
                average[name].lerp_(tensor, share)

    def is_finite(self) -> bool:
        """A buffer of the user's may be infinite on purpose, as an attention mask is."""
        finite = [parameter.isfinite().all() for parameter in self.module.parameters()]
        if self.encoder.is_resnet:
            finite += [buffer.isfinite().all() for buffer in self.encoder.buffers()]
        return bool(torch.stack(finite).all())

    def state_dict(self) -> dict[str, Any]:
        """The step also fixes the schedule, the data position and all that is random."""
        state = {
            "step": self.step,
            "phi": self.encoder.state_dict(),
            "weights": self.average or tensors_of(self.encoder),
            "optimiser": self.optimiser.state_dict(),
        }
        if self.muon:
            state["muon"] = self.muon.state_dict()
        if self.train.objective:
            state["objective"] = self.module.objective.state_dict()
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.step = state["step"]
        self.encoder.load_state_dict(state["phi"])
        self.optimiser.load_state_dict(state["optimiser"])
        if self.muon:
            self.muon.load_state_dict(state["muon"])
        if self.train.objective:
            self.module.objective.load_state_dict(state["objective"])
        for name, tensor in (self.average or {}).items():
            tensor.copy_(state["weights"][name])


def share_batch_norm(module: nn.Module) -> None:
    """Torch would replace a subclass too, and so drop the activation that timm's have."""
    for layer in module.modules():
        is_subclass = not type(layer).__module__.startswith("torch.")
        if isinstance(layer, nn.modules.batchnorm._BatchNorm) and is_subclass:
            raise InputError(
                f"GPUs cannot share the statistics of {type(layer).__name__}. Set "
                "train.batch_norm to per_process or frozen."
            )
    nn.SyncBatchNorm.convert_sync_batchnorm(module)
