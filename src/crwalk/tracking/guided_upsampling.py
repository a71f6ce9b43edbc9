"""Move labels toward the frame's own edges, by joint bilateral upsampling (Kopf et al. 2007)."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as F

from crwalk.media.images import Pixels

REACH = 2  # cells around a pixel that vote
SPACE, COLOUR = 1.5, 0.1  # the deviations of their weights: in cells, and in RGB from 0 to 1
FLOOR = 0.02  # of a vote, which bounds what colour can do
AT_ONCE = 2**15  # pixels


def guided_labels(
    labels: Tensor, frame: Pixels, size: tuple[int, ...]
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Rows [n], columns [n] and labels [n,L] of the pixels, at `size`, that lie near a boundary.

    A label gains by as much as its vote grows when cells of the pixel's colour weigh more. Where
    the cells are sure it gains nothing, so a boundary that follows no edge stays where it is.
    """
    labels, image = labels.cpu(), torch.tensor(frame) / 255
    _, h, w = labels.shape
    colours = F.interpolate(image.permute(2, 0, 1)[None], (h, w), mode="area")[0].flatten(1).T
    winner = labels.argmax(dim=0)[None].float()
    is_mixed = (F.max_pool2d(winner, 3, 1, 1) + F.max_pool2d(-winner, 3, 1, 1) > 0)[0]
    doubt = (4 * (1 - labels.amax(dim=0, keepdim=True))).clamp(0, 1)
    maps, flat = torch.cat([doubt, labels])[None], labels.flatten(1).T.contiguous()

    y, x = ((torch.arange(n) + 0.5) / n for n in size)  # from 0 to 1
    around = torch.arange(-REACH, REACH + 1)
    for pixels in is_mixed[(y * h).long()][:, (x * w).long()].nonzero().split(AT_ONCE):
        v, u = y[pixels[:, 0], None], x[pixels[:, 1], None]
        rows, columns = ((t * n).long().add(around).clamp(0, n - 1) for t, n in ((v, h), (u, w)))
        cells = (rows[:, :, None] * w + columns[:, None]).flatten(1)  # [n,25]
        dy, dx = (rows + 0.5 - v * h)[:, :, None], (columns + 0.5 - u * w)[:, None]
        near = (dy.square() + dx.square()).flatten(1) / (-2 * SPACE**2)
        own = image[(v * len(image)).long(), (u * image.shape[1]).long()]  # [n,1,3]
        alike = (colours[cells] - own).square().sum(dim=2) / (-2 * COLOUR**2)
        blind, seeing = (
            F.embedding_bag(cells, flat, per_sample_weights=each.softmax(dim=1), mode="sum") + FLOOR
            for each in (near, near + alike)
        )
        places = 2 * torch.cat([u, v], dim=1)[None, None] - 1
        plain = F.grid_sample(maps, places, padding_mode="border", align_corners=False)[0, :, 0].T
        yield pixels[:, 0], pixels[:, 1], plain[:, 1:] * (seeing / blind) ** plain[:, :1]
