"""Masks into soft labels on the feature grid, and back."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.console import log


class MaskLabels:
    """One label for each id in the first mask. Ids are never interpolated, only their maps."""

    def __init__(self, mask: np.ndarray, name: object) -> None:
        self.mask, self.name = mask, name
        self.ids = np.union1d(mask, np.zeros(1, mask.dtype))

    def encode(self, features: Tensor) -> Tensor:
        """[L,h,w] by the benchmarks' protocol: bilinear, so small objects can fall through."""
        return self._shrink(features, "bilinear")[0]

    def encode_keeping_all(self, features: Tensor) -> Tensor:
        """[L,h,w] by area. An object that wins no cell is given the one it covers most."""
        labels, small = self._shrink(features, "area")
        flat = labels.view(len(labels), -1)
        for label, cell in zip(small, flat[small].argmax(dim=1).tolist(), strict=True):
            flat[:, cell] = 0
            flat[label, cell] = 1
        return labels

    def decode(self, labels: Tensor) -> np.ndarray:
        """[L,h,w] -> ids [H,W], at the first mask's size."""
        # One label at a time, as all of them at a large frame's size could take gigabytes.
        planes = (
            F.interpolate(plane[None, None], self.mask.shape, mode="bilinear")[0, 0]
            for plane in labels.contiguous()
        )
        best = next(planes)
        winner = torch.zeros_like(best, dtype=torch.int16)
        for label, plane in enumerate(planes, 1):
            winner.masked_fill_(plane > best, label)
            torch.maximum(best, plane, out=best)
        return self.ids.take(winner.cpu().numpy())

    def _shrink(self, features: Tensor, mode: str) -> tuple[Tensor, list[int]]:
        planes = (torch.from_numpy(self.mask == id_)[None, None].float() for id_ in self.ids)
        labels = torch.cat([F.interpolate(p, features.shape[1:], mode=mode)[0] for p in planes])
        small = sorted(set(range(1, len(labels))) - set(labels.argmax(dim=0).unique().tolist()))
        if small:
            ids = ", ".join(map(str, self.ids[small]))
            log.warning(
                "%s: too small for the feature grid, and may be lost: id %s.", self.name, ids
            )
        return labels, small
