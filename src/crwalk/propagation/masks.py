"""Masks into soft labels on the feature grid, and back."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels


class MaskLabels:
    """One label for each id in the first mask. Ids are never interpolated, only their maps."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = mask
        self.ids = np.union1d(mask, np.zeros(1, mask.dtype))

    def encode(self, features: Tensor) -> Tensor:
        """[L,h,w] by the benchmarks' protocol: bilinear, so that small objects can fall through."""
        return self._shrink(features, "bilinear")

    def encode_keeping_all(self, features: Tensor) -> tuple[Tensor, list[int]]:
        """[L,h,w] by area, and the ids that fill no cell and so were given their best one."""
        labels = self._shrink(features, "area")
        flat = labels.view(len(labels), -1)
        winners = set(flat.argmax(dim=0).tolist())
        small = [label for label in range(1, len(flat)) if label not in winners]
        for label, cell in zip(small, flat[small].argmax(dim=1).tolist(), strict=True):
            flat[:, cell] = 0
            flat[label, cell] = 1
        return labels, self.ids[small].tolist()

    def decode(self, labels: Tensor) -> Pixels:
        """[L,h,w] -> ids [H,W], at the first mask's size."""
        # One label at a time, as all of them at a large frame's size could take gigabytes.
        best = torch.full(self.mask.shape, -torch.inf, device=labels.device)
        winner = torch.zeros(self.mask.shape, dtype=torch.int16, device=labels.device)
        for i, label in enumerate(labels):
            large = F.interpolate(label[None, None].contiguous(), self.mask.shape, mode="bilinear")[0, 0]
            winner.masked_fill_(large > best, i)
            torch.maximum(best, large, out=best)
        return self.ids.take(winner.cpu().numpy())

    def _shrink(self, features: Tensor, mode: str) -> Tensor:
        planes = (torch.from_numpy(self.mask == id_)[None, None].float() for id_ in self.ids)
        return torch.cat([F.interpolate(plane, features.shape[1:], mode=mode)[0] for plane in planes])
