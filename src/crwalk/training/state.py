"""The state that training changes (weights, optimisers and EMA), and one update of it."""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from crwalk.encoders.recompute import recompute_blocks
from crwalk.encoders.tensors import buffers_of, load_state, plain_names, restore_buffers, tensors_of
from crwalk.encoders.weights import OBJECTIVE
from crwalk.runtime.console import log
from crwalk.runtime.devices import has_triton, move
from crwalk.runtime.errors import InputError, TargetError
from crwalk.runtime.precision import kernels_for
from crwalk.settings.preset import Compute
from crwalk.settings.target import Target
from crwalk.settings.training import Train
from crwalk.training.batches import noise_batch
from crwalk.training.distributed import match_buffers
from crwalk.training.fine_tuning import initial_encoder
from crwalk.training.graphs import Replay, Terms, is_replayed
from crwalk.training.job import gains_by_compiling
from crwalk.training.objectives import Batch, TrainingModule, freeze_batch_norm
from crwalk.training.optimisers import learning_rate, optimisers_for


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
        is_distributed = dist.is_initialized() and dist.get_world_size() > 1
        self.rank = dist.get_rank() if is_distributed else 0
        self.wrapped = self._distributed() if is_distributed else self.module
        if is_compiled(train, compute, device):
            # The walk's products are in float32 on purpose.
            warnings.filterwarnings("ignore", "TensorFloat32 tensor cores")
            self.wrapped.compile(dynamic=False)
        self.optimisers = optimisers_for(self.module)
        self.replay = None
        if is_replayed(train, device) and not is_distributed:
            self.replay = Replay(self.optimisers.optimiser, device)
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
        self.module.zero_grad()
        if self._has_own_modules:
            self.module.step = torch.tensor(self.step)
            match_buffers(self.module)
        with kernels_for(self.train.precision, self.device, self.tune):
            terms = _mean_by_name(list(self._passes(clips)))
        if self.step == 0 and self.train.objective:
            self._check_gradient(self.train.objective)
        if self.train.clip_gradient:
            nn.utils.clip_grad_norm_(self.module.parameters(), self.train.clip_gradient)
        self.optimisers.step(rate, self.step)
        if self.average:
            self._update_average(self.average, 1 - decay)
        return terms

    def _passes(self, clips: Batch) -> Iterator[Terms]:
        """Add up the gradient over the parts of the batch. Processes exchange only the sum."""
        if (passes := self.train.accumulate) == 1:
            yield self.module.backward(self.wrapped, clips, self.step, self.rank)
            return
        no_sync = getattr(self.wrapped, "no_sync", nullcontext)
        parts = zip(*(tensor.chunk(passes) for tensor in clips), strict=True)
        for n, part in enumerate((type(clips)(*tensors) for tensors in parts), 1):
            with no_sync() if n < passes else nullcontext():
                seeds = self.step, self.rank, n
                terms = self.module.backward(self.wrapped, part, *seeds, share=1 / passes)
            yield terms

    @property
    def _has_own_modules(self) -> bool:
        return bool(self.train.objective or self.train.backbone)

    def _distributed(self) -> DistributedDataParallel:
        if self.train.batch_norm == "global" and self.device.type == "cuda":
            share_batch_norm(self.module)
        elif self.train.batch_norm == "global":
            log.warning("Only GPUs share BatchNorm statistics; each process uses its own.")
        return DistributedDataParallel(self.module, find_unused_parameters=self._has_own_modules)

    def _check_gradient(self, objective: Target) -> None:
        if all(parameter.grad is None for parameter in self.encoder.parameters()):
            raise TargetError(
                f'objective: {objective.name} returns a "loss" whose gradient does not reach the '
                "encoder."
            )

    def _update_average(self, average: dict[str, Tensor], share: float | Tensor) -> None:
        for name, tensor in tensors_of(self.encoder).items():
            if name not in average or average[name].shape != tensor.shape:  # a buffer that grows
                average[name] = tensor.clone()
            elif tensor.is_floating_point():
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
            **self.optimisers.state_dict(),
        }
        if self.train.objective:
            state["objective"] = self.module.objective.state_dict()
        if self._has_own_modules:
            state["buffers"] = buffers_of(self.module)
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.step = state["step"]
        parts = {"encoder": state["phi"], "objective": state.get("objective", {})}
        stored = plain_names({f"{p}.{name}": None for p, part in parts.items() for name in part})
        restore_buffers(self.module, state.get("buffers", {}), stored)
        load_state(self.encoder, state["phi"])
        if self.train.objective:
            load_state(self.module.objective, state["objective"])
        self.optimisers.load_state_dict(state)
        if self.average:
            averages = plain_names(state["weights"]).items()
            self.average = {name: tensor.to(self.device, copy=True) for name, tensor in averages}


def _mean_by_name(passes: list[Terms]) -> Terms:
    if len(passes) == 1:
        return passes[0]
    names = dict.fromkeys(name for terms in passes for name in terms)
    return {name: torch.stack([t[name] for t in passes if name in t]).mean() for name in names}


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
