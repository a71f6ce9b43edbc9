"""Wrap the user's own network, or any function around one, so that it returns a feature map."""

import importlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from operator import attrgetter
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.encoders.hub_model import HubModel
from crwalk.encoders.outputs import UnusableOutput, as_map, candidates, fits, nearest_to_stride
from crwalk.encoders.probe import check_feature_map
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance.imports import allow_own_imports
from crwalk.runtime.seeds import seeded

PATCH_ATTRIBUTES = ("patch_size", "patch_embed.patch_size", "config.patch_size")
SIZE_ERRORS = (AssertionError, RuntimeError, ValueError)
DEPTH = 4  # of functions and objects around a network
OWN_FUNCTION = "A model that crwalk cannot read can be given as module:function."


@contextmanager
def eval_mode(network: nn.Module) -> Iterator[None]:
    """Afterwards each layer has the mode that it had, so that the caller's training can go on."""
    before = {module: module.training for module in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for module, was_training in before.items():  # parents first, since they set their children
            if module.training != was_training:
                module.train(was_training)


def build(reference: str) -> Any:
    module, _, function = reference.partition(":")
    allow_own_imports()
    try:
        with seeded(0):  # so that even an untrained network is the same each time
            return getattr(importlib.import_module(module), function)()
    except Exception as error:
        raise InputError(f"{reference} failed: {type(error).__name__}: {error}") from error


class CustomEncoder(nn.Module):
    """Gives [B,C,h,w] for any network that returns maps or ViT tokens."""

    def __init__(self, network: Callable[[Tensor], Any], name: str) -> None:
        super().__init__()
        self.network, self.name = network, name
        # Those inside a method or a closure must also go to the device, and into eval mode.
        self.inner = nn.ModuleList(
            () if isinstance(network, nn.Module) else dict.fromkeys(modules_in(network, DEPTH))
        )
        self.patch = patch_size(network, getattr(network, "__self__", None))
        self._said = self._is_checked = False
        self._channels_last: bool | None = None
        self._resized: dict[torch.Size, tuple[int, int]] = {}  # from sizes that it cannot take

    def forward(self, images: Tensor) -> Tensor:
        try:
            with eval_mode(self):
                features = self._adapted_map(images)
                if not self._is_checked:
                    check_feature_map(self._map, images[:1])
                    self._is_checked = True
        except UnusableOutput as error:
            message = f"{self.name} {error}"
            if isinstance(self.network, HubModel):  # whose output its user cannot change
                message = f"{message.partition('. ')[0].removesuffix('.')}. {OWN_FUNCTION}"
            raise InputError(message) from error.__cause__
        return features

    def _adapted_map(self, images: Tensor) -> Tensor:
        """If the frame's own size fails, try whole patches, and then the model's own size."""
        try:
            return self._map(images)
        except UnusableOutput as error:
            if not (self._use_whole_patches() or self._use_own_size(images.shape[2:], error)):
                raise
        return self._adapted_map(images)

    def _use_whole_patches(self) -> bool:
        """False if that has been tried, or if no module names a patch size."""
        if self.patch or getattr(self.network, "own_size", None):
            return False
        self.patch = patch_size(*self.modules())
        return bool(self.patch)

    def _use_own_size(self, size: torch.Size, error: UnusableOutput) -> bool:
        """False if that has been tried, or if the error is not about the size."""
        own = getattr(self.network, "own_size", None)
        if not own or size in self._resized or not isinstance(error.__cause__, SIZE_ERRORS):
            return False
        self._resized[size] = own
        sides = (*own[::-1], *size[::-1])
        log.warning("%s takes only %dx%d pixels; resized the frames from %dx%d.", self.name, *sides)
        return True

    def _map(self, images: Tensor) -> Tensor:
        size = self._resized.get(images.shape[2:])
        if self.patch and not size:
            h, w = (math.ceil(side / self.patch) * self.patch for side in images.shape[2:])
            size = h, w
        if size:
            images = F.interpolate(images, size, mode="bilinear")
        height, width = images.shape[2:]
        outputs = self._outputs(images)
        if self._channels_last is None:
            self._channels_last = self._is_channels_last(outputs, images)
        maps = [as_map(o, height, width, self.patch, self._channels_last) for o in outputs]
        chosen = nearest_to_stride(maps, width)
        if len(maps) > 1 and not self._said:
            self._said, shape = True, list(maps[chosen].shape[1:])
            log.warning(
                "%s returns %d maps; took number %d, %s, at stride %d.",
                *(self.name, len(maps), chosen + 1, shape, round(width / shape[-1])),
            )
        if not maps[chosen].isfinite().all():
            raise InputError(f"{self.name} returned values that are not finite.")
        return maps[chosen]

    def _outputs(self, images: Tensor) -> list[Tensor]:
        kinds = (p.dtype for p in self.parameters() if p.is_floating_point())
        kind, problem = next(kinds, images.dtype), None
        # A network may cast its input itself, or leave that to its caller.
        for dtype in dict.fromkeys((images.dtype, kind)):
            try:
                output = self.network(images.to(dtype).contiguous())
            except torch.OutOfMemoryError as error:
                raise InputError(
                    f"{self.name} ran out of memory on {list(images.shape)}."
                ) from error
            except Exception as error:
                problem = error
            else:
                return candidates(output, len(images))
        cause = f"{type(problem).__name__}: {problem}"
        raise UnusableOutput(f"failed on {list(images.shape)}: {cause}") from problem

    def _is_channels_last(self, outputs: list[Tensor], images: Tensor) -> bool:
        """By the map's proportions. Where both readings fit, by what a wider input changes."""
        maps = [output for output in outputs if output.ndim == 4]
        if not (maps and all(fits(m.shape[1:3], images.shape[2:]) for m in maps)):
            return False
        if not all(fits(m.shape[2:], images.shape[2:]) for m in maps):
            return True
        with suppress(UnusableOutput):
            wider = (o for o in self._outputs(images.repeat(1, 1, 1, 2)) if o.ndim == 4)
            return next(wider).shape[2] > maps[0].shape[2]
        return False


def patch_size(*holders: object) -> int | None:
    for holder in holders:
        for attribute in PATCH_ATTRIBUTES:
            with suppress(AttributeError):
                found = attrgetter(attribute)(holder)
                return found[0] if isinstance(found, tuple | list) else found
    return None


def modules_in(thing: object, depth: int) -> Iterator[nn.Module]:
    """The networks that a method, closure, partial or plain object refers to."""
    if isinstance(thing, nn.Module):
        yield thing
        return
    parts: Any = ()
    if inspect.ismethod(thing):
        parts = thing.__self__, thing.__func__
    elif inspect.isfunction(thing):
        with suppress(ValueError):  # a variable that is not set yet
            names = inspect.getclosurevars(thing)
            parts = *names.nonlocals.values(), *names.globals.values(), *(thing.__defaults__ or ())
    elif isinstance(thing, partial):
        parts = thing.func, *thing.args, *thing.keywords.values()
    elif isinstance(thing, Mapping | list | tuple):
        parts = thing.values() if isinstance(thing, Mapping) else thing
    elif not (inspect.ismodule(thing) or inspect.isclass(thing)):
        parts = getattr(thing, "__dict__", {}).values()
    for part in list(parts) if depth else ():
        yield from modules_in(part, depth - 1)
