"""Check that a network's output really is a feature map of its input, whatever the network is."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.encoders.outputs import UnusableOutput

NOISE = 0.05  # how much two outputs for one image may differ, as a share of the map's variation
ROWS, COLUMNS = (0.1, 0.4), (0.55, 0.9)  # a region that no flip or transposition maps onto itself
PAINT = (1.0, 0.1, 0.0)  # the colour that the region is changed to
MIN_CELLS = 4  # in that region; a coarser map cannot be judged


def check_feature_map(encode: Callable[[Tensor], Tensor], like: Tensor) -> None:
    """`encode` must give the same map twice, and change it where the image [1,3,H,W] changes."""
    image, paint = _texture(like), like.new_tensor(PAINT)[:, None, None]
    first, again = (encode(image)[0].float() for _ in range(2))
    variation = (first - first.mean(dim=(1, 2), keepdim=True)).norm()
    if first.shape != again.shape or (first - again).norm() > NOISE * variation:
        raise UnusableOutput(
            "gives another output each time for the same frame, so its tokens are shuffled or "
            "random. Turn off masking and dropout, and return the tokens in the image's order."
        )
    changed = torch.where(_region(image.shape[2:], margin=0).to(image.device), paint, image)
    # At unit length, or a ViT's few very large tokens would hide all the others.
    after, before = (F.normalize(each, dim=0) for each in (encode(changed)[0].float(), first))
    change = (after - before).norm(dim=0).cpu()  # [h,w]
    count = min(int(_region(change.shape, margin=0).sum()), int(change.count_nonzero()))
    if count >= MIN_CELLS:
        most_changed = change.flatten().topk(count).indices
        if _region(change.shape, margin=0.1).flatten()[most_changed].float().mean() < 0.5:
            raise UnusableOutput(
                "gives a map that does not change where the image does, so its tokens are shuffled "
                "or its axes swapped. Return [B,C,h,w], or tokens row by row."
            )


def _texture(like: Tensor) -> Tensor:
    height, width = like.shape[2:]
    generator = torch.Generator().manual_seed(0)
    coarse = torch.rand(1, 3, height // 4 + 1, width // 4 + 1, generator=generator, device="cpu")
    return F.interpolate(coarse, (height, width), mode="bilinear").to(like)


def _region(shape: torch.Size, margin: float) -> Tensor:
    """A mask of this shape. A margin is a share of each side, and at least one cell."""

    def along(size: int, low: float, high: float) -> Tensor:
        centres, more = (torch.arange(size) + 0.5) / size, margin and max(margin, 1 / size)
        return (low - more <= centres) & (centres <= high + more)

    return along(shape[0], *ROWS)[:, None] & along(shape[1], *COLUMNS)
