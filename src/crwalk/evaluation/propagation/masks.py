"""Convert a mask into soft labels on the feature map, and back."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.runtime.console import log
from crwalk.runtime.devices import download
from crwalk.runtime.errors import InputError
from crwalk.settings.protocols import PropagationConfig


class MaskLabels:
    """One label for each id in the first mask. Ids are never interpolated, only their maps."""

    def __init__(
        self,
        mask: np.ndarray,
        name: object,
        config: PropagationConfig = PropagationConfig(),
        input_size: tuple[int, int] | None = None,
    ) -> None:
        self.mask, self.name, self.config = mask, name, config
        self.ids = np.union1d(mask, np.zeros(1, mask.dtype))
        self.size = input_size if input_size and config.labels_at == "input" else mask.shape

    def encode(self, features: Tensor) -> Tensor:
        """[L,h,w]. Small objects can fall through, except by area."""
        if self.config.shrink == "area":
            return self._keeping_all(features)
        if self.config.shrink == "nearest":
            return self._downsample(
                resize_ids(self.mask, features.shape[1:], "centre"), features, "area"
            )[0]
        return self._downsample(
            resize_ids(self.mask, self.size, self.config.nearest), features, "bilinear"
        )[0]

    def _keeping_all(self, features: Tensor) -> Tensor:
        """An object that wins no cell is given the one it covers most."""
        labels, small = self._downsample(self.mask, features, "area")
        flat = labels.view(len(labels), -1)
        for label, cell in zip(small, flat[small].argmax(dim=1).tolist(), strict=True):
            flat[:, cell] = 0
            flat[label, cell] = 1
        return labels

    def decode(self, labels: Tensor, frame: Pixels | None = None) -> np.ndarray:
        """[L,h,w] -> ids [H,W], at the first mask's size."""
        return self.begin_decoding(labels, frame)()

    def begin_decoding(self, labels: Tensor, frame: Pixels | None) -> Callable[[], np.ndarray]:
        """Queue the device's part of `decode`. The result does the rest, in any thread."""
        copies = download(self.winners(labels, frame), labels.sum())

        def finish() -> np.ndarray:
            winner, total = copies()
            check_finite(total)
            return resize_ids(self.ids.take(winner.numpy()), self.mask.shape, self.config.nearest)

        return finish

    def winners(self, labels: Tensor, frame: Pixels | None) -> Tensor:
        """The argmax [H,W] of the upsampled labels. A subclass may use `frame`."""
        # One label at a time, because all of them at a large frame's size could take gigabytes.
        planes = map(self.upsample, labels.contiguous())
        best = next(planes)
        winner = torch.zeros_like(best, dtype=torch.int16)
        for label, plane in enumerate(planes, 1):
            winner.masked_fill_(plane > best, label)
            torch.maximum(best, plane, out=best)
        return winner

    def upsample(self, plane: Tensor) -> Tensor:
        mode = "nearest" if self.config.enlarge == "nearest" else "bilinear"
        plane = F.interpolate(plane[None, None], self.size, mode=mode)[0, 0]
        if self.config.stretch:
            low, high = plane.aminmax()
            plane = plane.sub_(low).div_((high - low).clamp(min=torch.finfo().tiny))
        return plane

    def _downsample(
        self, mask: np.ndarray, features: Tensor, mode: str
    ) -> tuple[Tensor, list[int]]:
        planes = (torch.from_numpy(mask == id_)[None, None].float() for id_ in self.ids)
        labels = torch.cat([F.interpolate(p, features.shape[1:], mode=mode)[0] for p in planes])
        small = sorted(set(range(1, len(labels))) - set(labels.argmax(dim=0).unique().tolist()))
        if small:
            ids = ", ".join(map(str, self.ids[small]))
            log.warning(
                "%s: too small for the feature grid, and may be lost: id %s.", self.name, ids
            )
        return labels, small


def check_finite(labels: Tensor) -> Tensor:
    """An argmax would turn a NaN into background, and a read-out into a lost point."""
    if not labels.isfinite().all():
        raise InputError("The labels are not finite. Check the encoder and the temperature.")
    return labels


def resize_ids(ids: np.ndarray, size: tuple[int, ...], where: str) -> np.ndarray:
    """Resize [H,W] by reading under each new pixel's centre, or under its top-left corner."""
    if ids.shape == tuple(size):
        return ids
    rows, columns = (
        (2 * np.arange(new) + (where == "centre")) * old // (2 * new)
        for old, new in zip(ids.shape, size, strict=True)
    )
    return ids[rows][:, columns]
