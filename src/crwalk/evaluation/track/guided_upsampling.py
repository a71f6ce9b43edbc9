"""Move labels toward the frame's own edges, by joint bilateral upsampling (Kopf et al. 2007)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.encoders.kernels.jit import kernel
from crwalk.encoders.kernels.threads import parallel_map

REACH = 2  # cells around a pixel that vote
SPACE, COLOUR = 1.5, 0.1  # the deviations of their weights: in cells, and in RGB from 0 to 1
FLOOR = 0.02  # of a vote, which bounds what colour can do
AT_ONCE = 2**15  # pixels
SHARE = 2**11  # of those, that a thread takes at a time


def guided_labels(
    labels: Tensor, frame: Pixels, size: tuple[int, ...]
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Rows [n], columns [n] and labels [n,L] of the pixels, at `size`, that lie near a boundary.

    A label gains by as much as its vote grows when cells of the pixel's colour weigh more. Where
    the cells are sure it gains nothing, so a boundary that follows no edge stays where it is.
    """
    labels, (_, h, w) = labels.cpu(), labels.shape
    colours = np.asarray(Image.fromarray(frame).resize((w, h), Image.Resampling.BOX))
    winner = labels.max(dim=0).indices[None].float()
    is_mixed = (F.max_pool2d(winner, 3, 1, 1) + F.max_pool2d(-winner, 3, 1, 1) > 0)[0].numpy()
    doubt = (4 * (1 - labels.amax(dim=0, keepdim=True))).clamp(0, 1)
    maps, cells = torch.cat([doubt, labels])[None], labels.permute(1, 2, 0).contiguous().numpy()

    y, x = ((np.arange(n, dtype=np.float32) + 0.5) / n for n in size)  # from 0 to 1
    pixels = torch.from_numpy(np.argwhere(is_mixed[(y * h).astype(int)][:, (x * w).astype(int)]))
    for rows, columns in (part.T for part in pixels.split(AT_ONCE)):
        v, u = y[rows.numpy()], x[columns.numpy()]
        own = frame[(v * len(frame)).astype(int), (u * frame.shape[1]).astype(int)]
        gains = _gains(cells, colours, own, v * h, u * w)
        places = 2 * torch.from_numpy(np.stack([u, v], axis=1))[None, None] - 1
        plain = F.grid_sample(maps, places, padding_mode="border", align_corners=False)[0, :, 0].T
        yield rows, columns, plain[:, 1:] * gains ** plain[:, :1]


def _gains(labels: Any, colours: Any, own: Any, y: Any, x: Any) -> Tensor:
    """[n,L] for pixels of colour `own` [n,3] at `y` and `x` [n], in cells of `labels` [h,w,L]."""
    gains = np.empty((len(own), labels.shape[2]), np.float32)

    def fill(share: slice) -> None:
        _fill_gains(gains[share], labels, colours, own[share], y[share], x[share])

    parallel_map(fill, [slice(start, start + SHARE) for start in range(0, len(own), SHARE)])
    return torch.from_numpy(gains)


@kernel
def _fill_gains(gains: Any, labels: Any, colours: Any, own: Any, y: Any, x: Any) -> None:
    h, w, count = labels.shape
    votes = np.empty((2, count))
    alike = np.exp(-np.square(np.arange(256) / (255 * COLOUR)) / 2)
    across = np.empty(2 * REACH + 1)
    for n in range(len(own)):
        votes[:], blind, seeing = 0, 0.0, 0.0
        for j in range(len(across)):
            column = min(max(int(x[n]) + j - REACH, 0), w - 1)
            across[j] = np.exp(-(((column + 0.5 - x[n]) / SPACE) ** 2) / 2)
        for i in range(len(across)):
            row = min(max(int(y[n]) + i - REACH, 0), h - 1)
            down = np.exp(-(((row + 0.5 - y[n]) / SPACE) ** 2) / 2)
            for j in range(len(across)):
                column = min(max(int(x[n]) + j - REACH, 0), w - 1)
                near = weight = down * across[j]
                for c in range(3):
                    weight *= alike[abs(np.int64(colours[row, column, c]) - np.int64(own[n, c]))]
                blind, seeing = blind + near, seeing + weight
                for label in range(count):
                    votes[0, label] += near * labels[row, column, label]
                    votes[1, label] += weight * labels[row, column, label]
        for label in range(count):
            gains[n, label] = (votes[1, label] / seeing + FLOOR) / (votes[0, label] / blind + FLOOR)
