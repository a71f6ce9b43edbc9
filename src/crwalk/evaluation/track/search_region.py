"""Spend the work near the objects: background that is far from all of them keeps its label."""

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.encoder import Encoder
from crwalk.settings.training import STRIDE

GRID = 4  # a crop's edges lie on multiples of this many cells, so that few shapes occur
LEAD = 1.0  # cells that the margin gains for each cell that an object moves in a frame
FAST = 3.0  # cells a frame, from which the radius of the search grows too
FADE = 0.9  # what is left after a frame of an earlier speed, and of an earlier size
WEAK = 0.6  # an object is in doubt below this share of its recent size


class SearchRegion:
    """The `cells` [h,w] in which the next frame's objects are sought. All of it is on the CPU.

    They lie near the objects, the further the faster those move. They are the whole frame at
    first, and while an object is in doubt.
    """

    def __init__(self, labels: Tensor, margin: int) -> None:
        self.margin, self.shape, self.speed = margin, labels.shape[1:], 0.0
        self.sizes, self.centres = _measure(_winners(labels), len(labels))
        self.widen()

    def widen(self) -> None:
        self.cells = torch.ones(self.shape, dtype=torch.bool)
        self.is_whole = self.is_fast = True

    def may_have_missed(self, labels: Tensor) -> bool:
        """Whether an object in `labels` [L,h,w] has shrunk, or reaches the edge of the region."""
        if self.is_whole:
            return False
        winners = _winners(labels)
        if (_measure(winners, len(labels))[0] <= WEAK * self.sizes).any():
            return True
        return bool((_dilate(winners > 0, 1) & ~self.cells).any())

    def follow(self, labels: Tensor) -> None:
        winners = _winners(labels)
        sizes, centres = _measure(winners, len(labels))
        in_doubt = bool((sizes <= WEAK * self.sizes).any())
        moved = (centres - self.centres).norm(dim=1).nan_to_num()  # a lost object has no centre
        self.speed = max([FADE * self.speed, *moved.tolist()])
        self.sizes, self.centres = torch.maximum(sizes, FADE * self.sizes), centres
        if in_doubt:
            self.widen()
        else:
            self.cells = _dilate(winners > 0, self.margin + int(LEAD * self.speed))
            self.is_whole = False
        self.is_fast = in_doubt or self.speed > FAST


def _winners(labels: Tensor) -> Tensor:
    return labels.max(dim=0).indices  # several times faster than argmax


def _measure(winners: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The size [L-1] and the centre [L-1,2] of each object, in cells."""
    places = torch.cartesian_prod(*(torch.arange(side) for side in winners.shape)).float()
    sizes = winners.flatten().bincount(minlength=count).float()
    sums = torch.zeros(count, 2).index_add_(0, winners.flatten(), places)
    return sizes[1:], sums[1:] / sizes[1:, None]


def _dilate(cells: Tensor, margin: int) -> Tensor:
    side = 2 * margin + 1
    near = F.max_pool2d(cells[None].float(), (side, 1), 1, (margin, 0))
    return F.max_pool2d(near, (1, side), 1, (0, margin))[0] > 0


def encode_region(encoder: Encoder, images: Tensor, region: Tensor, previous: Tensor) -> Tensor:
    """Features [C,h,w] that are new in the box around `region` [h,w], and `previous` elsewhere."""
    # Only a convolutional network gives a crop the features that it has in the whole frame.
    if not encoder.is_resnet or region.all() or not region.any():
        return encoder.features(images)
    cells, pixels = [], []
    for axis, side in enumerate(images.shape[2:]):
        used, count = region.any(dim=1 - axis).nonzero(), region.shape[axis]
        start, stop = int(used[0]) // GRID * GRID, min((int(used[-1]) // GRID + 1) * GRID, count)
        start = max(0, min(start, stop - GRID))
        cells.append(slice(start, stop))
        # Cutting whole cells off either end keeps the network's grid where it was.
        pixels.append(slice(STRIDE * start, side - STRIDE * (count - stop)))
    features = previous.clone()
    features[:, cells[0], cells[1]] = encoder.features(images[..., pixels[0], pixels[1]])
    return features
