"""Choose a run's objective, and join it to the encoder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from crwalk.data.clips import Clip
from crwalk.data.rendering import Views, render
from crwalk.data.views import ViewParams
from crwalk.encoders.node_encoder import NodeEncoder
from crwalk.encoders.tensors import buffers_of, plain_names, restore_buffers
from crwalk.runtime.devices import to_images
from crwalk.runtime.errors import TargetError
from crwalk.runtime.seeds import derive_seed, seeded
from crwalk.settings.instantiate import describe_value, instantiate, locate, own_code
from crwalk.settings.training import Train
from crwalk.walk.dense import DenseWalkObjective
from crwalk.walk.feature_map import FeatureMapObjective
from crwalk.walk.objective import WalkObjective
from crwalk.walk.patches import crop

Batch = Clip | ViewParams | Views

BY_NODES: dict[str, type[WalkObjective]] = {
    "patches": WalkObjective,
    "feature_map": FeatureMapObjective,
    "cells": DenseWalkObjective,
}


def walk_class(train: Train) -> type[WalkObjective]:
    """The objective whose clips a run draws. One with no walk in it gets the paper's."""
    if not train.objective:
        return BY_NODES[train.nodes]
    found = locate(train.objective, "objective")
    return found if isinstance(found, type) and issubclass(found, WalkObjective) else WalkObjective


class TrainingModule(nn.Module):
    """An encoder and its objective, which together hold all that an optimiser changes."""

    def __init__(self, encoder: NodeEncoder, train: Train, seed: int) -> None:
        super().__init__()
        self.encoder, self.settings, self.seed = encoder, train, seed
        self.device, self.step = encoder.mean.device, torch.tensor(0)
        encoder.mixed = train.precision == "bfloat16"
        if not train.objective:
            self.objective: nn.Module = BY_NODES[train.nodes](encoder, train)
            return
        with seeded(derive_seed(seed), self.device):
            objective = instantiate(train.objective, "objective", encoder, train)
        if not isinstance(objective, nn.Module):
            raise TargetError(
                f"objective: {train.objective.name} should give a torch module, not "
                f"{describe_value(objective)}."
            )
        self.objective = objective.to(self.device)

    def forward(self, clips: Batch) -> dict[str, Tensor]:
        """The objective's terms, as scalars. "loss" is the first."""
        shown = render(clips, self.settings) if isinstance(clips, ViewParams) else clips
        if not self.settings.objective:
            return self.objective(shown)
        if isinstance(shown, Clip):
            shown = shown._replace(images=self._cropped(shown))
        elif isinstance(clips, ViewParams):
            shown = shown._replace(frames=clips.frames[:, 0])
        return self._checked(self.objective(shown._replace(step=self.step)))

    def backward(
        self, module: nn.Module, clips: Batch, *seeds: int, share: float = 1
    ) -> dict[str, Tensor]:
        """Both passes of `module`, which is this or wraps it, on a `share` of the batch."""
        with self._around_own_code(*seeds):
            terms = module(clips.to(self.device))
            (terms["loss"] if share == 1 else share * terms["loss"]).backward()
        return {name: term.detach() for name, term in terms.items()}

    def own_state(self) -> dict[str, Tensor]:
        """The objective's tensors that are not the encoder's."""
        shared = set(map(id, self.encoder.state_dict(keep_vars=True).values()))
        state = plain_names(self.objective.state_dict(keep_vars=True)).items()
        return {n: t.detach() for n, t in state if isinstance(t, Tensor) and id(t) not in shared}

    @torch.no_grad()
    def initialise_lazy(self, clips: Batch) -> None:
        """Give lazy layers their shapes by a pass that leaves the statistics as they were."""
        before = {
            name: None if buffer is None else buffer.clone()
            for name, buffer in buffers_of(self).items()
            if buffer is None or not nn.parameter.is_lazy(buffer)
        }
        with self._around_own_code():
            self(clips.to(self.device))
        restore_buffers(self, before, {})

    @contextmanager
    def _around_own_code(self, *step: int) -> Iterator[None]:
        """Its randomness follows from the seed and the step, so that a resumed run is exact."""
        slot = "objective" if self.settings.objective else "backbone"
        if target := getattr(self.settings, slot):
            with seeded(derive_seed(self.seed, 1, *step), self.device), own_code(target, slot):
                yield
        else:
            yield

    def _cropped(self, clips: Clip) -> Tensor:
        """[B,T,3,H,W]: the part of each frame that the paper's patches cover."""
        frames, boxes = to_images(clips.frames.flatten(0, 1)), clips.frame_boxes.flatten(0, 1)
        images = crop(frames, boxes[:, None], self.settings.frame_size).clamp_(0, 1)
        return images.contiguous().unflatten(0, clips.frames.shape[:2])

    def _checked(self, terms: Any) -> dict[str, Tensor]:
        assert self.settings.objective
        start = f"objective: {self.settings.objective.name}"
        if not (isinstance(terms, Mapping) and "loss" in terms):
            found = f"only {list(terms)}" if isinstance(terms, Mapping) else describe_value(terms)
            raise TargetError(f'{start} should return a dict with "loss", and gave {found}.')
        if "step" in terms:
            raise TargetError(f'{start} returns "step", which is a column of the log already.')
        scalars = {}
        for name in ("loss", *terms):
            term = terms[name]
            if isinstance(term, Real):
                term = torch.tensor(float(term))
            if not (isinstance(term, Tensor) and term.numel() == 1):
                raise TargetError(
                    f'{start} should return scalars, and "{name}" is {describe_value(term)}.'
                )
            scalars[str(name)] = term.reshape(()).to(self.device, torch.float32)
        if torch.is_grad_enabled() and not scalars["loss"].requires_grad:
            raise TargetError(f'{start} returns a "loss" with no gradient.')
        return scalars


def freeze_batch_norm(module: nn.Module) -> None:
    """Normalise with the stored statistics. The scale and the shift still learn."""
    for layer in module.modules():
        if isinstance(layer, nn.modules.batchnorm._BatchNorm):
            layer.eval()
