"""Settings of the network and its training."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from crwalk.settings.datasets import VIDEOS, Data
from crwalk.settings.fields import (
    Areas,
    Chance,
    Count,
    Depth,
    Integer,
    Number,
    Positive,
    Rate,
    Ratios,
    Section,
    Size,
    omitted_if_unset,
    one_of,
)
from crwalk.settings.target import Target

STRIDE = 8  # pixels from one cell of the encoder's map to the next
# The settings that may name the user's code.
SLOTS = ("objective", "backbone", "augmentation", "optimiser")
RESNET_ONLY = ("depth", "width", "stages", "padding", "small_field", "centred")


class Network(Section):
    depth: Depth = 18
    width: Size = 64
    stages: Annotated[Integer, one_of(3, 4)] = 4
    padding: Literal["reflect", "zeros", "none"] = "reflect"
    small_field: bool = False
    embedding: Size = 128
    centred: bool = False
    surround: Count = 0
    add_surround: bool = False
    backbone: Target | None = omitted_if_unset()

    @property
    def cell_centre(self) -> float:
        """The pixel that the first cell looks at."""
        return (STRIDE - 1) / 2 if self.centred or self.backbone else 0.0


# Starting weights bring these settings along. A backbone's code must be named all the same.
FROM_INIT = tuple(name for name in Network.model_fields if name != "backbone")


def _as_optimiser(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "lr" in value:
        raise ValueError("takes no argument lr, since the schedule sets it; give learning_rate")
    return Target(value)


Optimiser = Annotated[Literal["adam", "muon"] | Target, BeforeValidator(_as_optimiser)]


class Train(Network):
    init: Annotated[str, Field(min_length=1)] | None = None
    data: Data = omitted_if_unset(VIDEOS)
    fps: Rate = 8.0
    clip_length: Annotated[Size, Field(ge=2)] = 10
    frame_size: Size = 256
    patch_size: Annotated[Size, Field(ge=16)] = 64
    patch_stride: Size = 32
    frame_area: Areas = (0.8, 0.95)
    patch_area: Areas = (0.7, 0.9)
    crop_ratio: Ratios = (0.7, 1.3)
    nodes: Literal["patches", "feature_map", "cells"] = "patches"
    overlay: bool = False
    blur: Annotated[Number, Field(ge=0)] = 0.0
    noise: bool = False
    temperature: Positive = 0.07
    edge_dropout: Chance = 0.1
    negatives: Literal["clip", "batch"] = "clip"
    shortest_cycle: Size = 1
    reversed_product: bool = False
    steps: Size = 2_000_000
    batch_size: Size = 20
    accumulate: Size = omitted_if_unset(1)
    optimiser: Optimiser = "adam"
    clip_gradient: Positive | None = omitted_if_unset()
    learning_rate: Positive = 1e-4
    schedule: Literal["constant", "step", "cosine"] = "constant"
    weight_average: Chance = 0.0
    batch_norm: Literal["global", "per_process", "frozen"] = "global"
    precision: Literal["float32", "tf32", "bfloat16"] = "float32"
    objective: Target | None = omitted_if_unset()
    augmentation: Target | None = omitted_if_unset()

    @property
    def targets(self) -> dict[str, Target]:
        """The slots that hold code of the user's."""
        return {slot: each for slot in SLOTS if isinstance(each := getattr(self, slot), Target)}

    def in_one_pass(self, clips: int) -> "Train":
        """The same run with a batch of another size, for a trial, an estimate or adaptation."""
        return self.replace(batch_size=clips, accumulate=1)

    @property
    def grid(self) -> int:
        """Patches along each side of a frame."""
        return (self.frame_size - self.patch_size) // self.patch_stride + 1

    @property
    def pixels_per_step(self) -> int:
        """That go through the encoder, by `nodes`."""
        frames, side = self.clip_length, self.frame_size
        if self.nodes == "patches":
            side = self.grid * self.patch_size
        elif self.nodes == "cells":
            frames, side = frames + 1, self.patch_size
        return self.batch_size * frames * side**2

    @property
    def is_papers_walk(self) -> bool:
        return self.nodes != "cells" and self.negatives == "clip" and not self.objective

    @property
    def unused(self) -> dict[str, str]:
        """The settings that this run does not read, each with the one that is the reason."""
        by_nodes = {
            "cells": ("patch_stride", "frame_area", "patch_area", "crop_ratio"),
            "feature_map": ("patch_area",),
        }
        unused: dict[str, str] = {}
        if not self.objective:
            unused |= dict.fromkeys(by_nodes.get(self.nodes, ()), f"nodes: {self.nodes}")
        if self.noise:
            unused["augmentation"] = "noise: true"
        if self.backbone:
            unused |= dict.fromkeys(RESNET_ONLY, f"backbone: {self.backbone.name}")
        if self.init:
            unused |= dict.fromkeys(FROM_INIT, f"init: {self.init}")
        return unused

    @property
    def network(self) -> Network:
        return Network(**self.model_dump(include=set(Network.model_fields)))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.grid < 2 and (self.nodes != "cells" or self.objective):
            raise ValueError("frame_size must be at least patch_size + patch_stride")
        if self.batch_size % self.accumulate:
            raise ValueError(f"accumulate must divide the batch_size of {self.batch_size}")
        if self.shortest_cycle >= self.clip_length:
            raise ValueError("shortest_cycle must be less than clip_length")
        if self.padding == "none" and self.nodes != "feature_map":
            raise ValueError("padding: none leaves nothing of a patch; it needs nodes: feature_map")
        if self.add_surround and not self.surround:
            raise ValueError("add_surround needs a surround of 1 or more")
        if self.objective:  # which decides for itself what it reads
            return self
        if self.nodes != "cells":
            if self.overlay:
                raise ValueError("overlay needs nodes: cells")
        elif self.patch_size % STRIDE:
            raise ValueError(f"nodes: cells needs a patch_size that is a multiple of {STRIDE}")
        elif self.blur or self.noise or self.reversed_product:
            raise ValueError("blur, noise and reversed_product do not apply to nodes: cells")
        return self
