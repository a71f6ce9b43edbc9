"""Masks into soft labels on the feature grid, and back."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels
from crwalk.propagation.guided import guided_labels
from crwalk.runtime.console import log
from crwalk.settings.protocols import Rules


class MaskLabels:
    """One label for each id in the first mask. Ids are never interpolated, only their maps."""

    def __init__(
        self,
        mask: np.ndarray,
        name: object,
        rules: Rules = Rules(),
        input_size: tuple[int, int] | None = None,
    ) -> None:
        self.mask, self.name, self.rules = mask, name, rules
        self.ids = np.union1d(mask, np.zeros(1, mask.dtype))
        self.size = input_size if input_size and rules.labels_at == "input" else mask.shape

    def encode(self, features: Tensor) -> Tensor:
        """[L,h,w]. Small objects can fall through, except by area."""
        if self.rules.shrink == "area":
            return self._keeping_all(features)
        if self.rules.shrink == "nearest":
            return self._shrink(pick(self.mask, features.shape[1:], "centre"), features, "area")[0]
        return self._shrink(pick(self.mask, self.size, self.rules.nearest), features, "bilinear")[0]

    def _keeping_all(self, features: Tensor) -> Tensor:
        """An object that wins no cell is given the one it covers most."""
        labels, small = self._shrink(self.mask, features, "area")
        flat = labels.view(len(labels), -1)
        for label, cell in zip(small, flat[small].argmax(dim=1).tolist(), strict=True):
            flat[:, cell] = 0
            flat[label, cell] = 1
        return labels

    def decode(self, labels: Tensor, frame: Pixels | None = None) -> np.ndarray:
        """[L,h,w] -> ids [H,W], at the first mask's size. `frame` may guide the enlarging."""
        # One label at a time, as all of them at a large frame's size could take gigabytes.
        planes = map(self._enlarge, labels.contiguous())
        best = next(planes)
        winner = torch.zeros_like(best, dtype=torch.int16)
        for label, plane in enumerate(planes, 1):
            winner.masked_fill_(plane > best, label)
            torch.maximum(best, plane, out=best)
        winner = winner.cpu()
        if self.rules.enlarge == "guided" and frame is not None:
            for rows, columns, guided in guided_labels(labels, frame, self.size):
                winner[rows, columns] = guided.argmax(dim=1).to(winner.dtype)
        return pick(self.ids.take(winner.numpy()), self.mask.shape, self.rules.nearest)

    def probabilities(self, labels: Tensor, frame: Pixels) -> np.ndarray:
        """[L,h,w] -> [L,H,W], which `decode` takes the argmax of."""
        planes = torch.stack([self._enlarge(plane) for plane in labels.contiguous()]).cpu()
        if self.rules.enlarge == "guided":
            for rows, columns, guided in guided_labels(labels, frame, self.size):
                planes[:, rows, columns] = guided.T
        return (planes / planes.sum(dim=0).clamp(min=1e-12)).numpy()

    def _enlarge(self, plane: Tensor) -> Tensor:
        mode = "nearest" if self.rules.enlarge == "nearest" else "bilinear"
        plane = F.interpolate(plane[None, None], self.size, mode=mode)[0, 0]
        if self.rules.stretch:
            low, high = plane.aminmax()
            plane = plane.sub_(low).div_((high - low).clamp(min=torch.finfo().tiny))
        return plane

    def _shrink(self, mask: np.ndarray, features: Tensor, mode: str) -> tuple[Tensor, list[int]]:
        planes = (torch.from_numpy(mask == id_)[None, None].float() for id_ in self.ids)
        labels = torch.cat([F.interpolate(p, features.shape[1:], mode=mode)[0] for p in planes])
        small = sorted(set(range(1, len(labels))) - set(labels.argmax(dim=0).unique().tolist()))
        if small:
            ids = ", ".join(map(str, self.ids[small]))
            log.warning(
                "%s: too small for the feature grid, and may be lost: id %s.", self.name, ids
            )
        return labels, small


def pick(ids: np.ndarray, size: tuple[int, ...], where: str) -> np.ndarray:
    """Resize [H,W] by reading under each new pixel's centre, or under its top-left corner."""
    if ids.shape == tuple(size):
        return ids
    rows, columns = (
        (2 * np.arange(new) + (where == "centre")) * old // (2 * new)
        for old, new in zip(ids.shape, size, strict=True)
    )
    return ids[rows][:, columns]
