"""What models from timm and Hugging Face share: a network, and how to prepare its input."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


class Preprocessing(NamedTuple):
    """Pick `channels` from RGB in 0..1, subtract `mean`, and divide by `std`."""

    mean: Any
    std: Any
    channels: Sequence[int] = (0, 1, 2)


class HubModel(nn.Module):
    """A ViT gives its last tokens, after the final norm. Any other network gives all its maps."""

    mean: Tensor
    std: Tensor
    patch_size: int | None = None  # of a ViT

    def __init__(self, model: Any, preprocessing: Preprocessing, size: Any) -> None:
        super().__init__()
        self.model, self.channels = model, list(preprocessing.channels)
        # The height and width that it was trained at, for a model that can take no other.
        self.own_size = size and ((size, size) if isinstance(size, int) else tuple(size)[-2:])
        for name, values in (("mean", preprocessing.mean), ("std", preprocessing.std)):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32).view(-1, 1, 1))
        # A model may change its own settings to suit an input, as Swin does its windows.
        self._settings = [
            {name: value for name, value in vars(module).items() if type(value) is int}
            for module in model.modules()
        ]

    def forward(self, images: Tensor) -> Any:
        for module, settings in zip(self.model.modules(), self._settings, strict=True):
            vars(module).update(settings)
        return self.encode((images[:, self.channels] - self.mean) / self.std)

    def encode(self, images: Tensor) -> Any:
        raise NotImplementedError
