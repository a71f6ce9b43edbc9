"""Find the feature map in whatever a network returns."""

import math
from collections.abc import Mapping, Sequence

from torch import Tensor

from crwalk.settings.training import STRIDE

PATCH_SIZES = (4, 7, 8, 14, 16, 32)
MAX_EXTRA_TOKENS = 8  # class and register tokens, which come first
# DINOv2's, then Hugging Face's. Where one is there, the other fields are earlier or pooled.
FINAL = ("x_norm_patchtokens", "feature_maps", "last_hidden_state")


class UnusableOutput(Exception):
    """The rest of a sentence that begins with the network's name."""


def candidates(output: object, batch: int) -> list[Tensor]:
    """The maps and token lists in it, at any depth."""
    found = [t for t in _tensors(output) if t.ndim in (3, 4) and len(t) == batch]
    if not found:
        got = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise UnusableOutput(f"should return maps [B,C,h,w] or tokens [B,N,C], got {got}.")
    if not (maps := [t for t in found if not _is_pooled(t)]):
        raise UnusableOutput(
            f"returns {list(found[0].shape)}, which is pooled to one cell. Return the feature map "
            "from before the pooling."
        )
    return maps


def _is_pooled(output: Tensor) -> bool:
    return sum(side > 1 for side in output.shape[1:]) <= 1


def _tensors(output: object) -> list[Tensor]:
    if isinstance(output, Tensor):
        return [output]
    fields = output if isinstance(output, Mapping) else getattr(output, "__dict__", {})
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        fields = output._asdict()
    for name in FINAL:
        if fields.get(name) is not None:
            return _tensors(fields[name])
    parts = output if isinstance(output, list | tuple) else fields.values()
    nested = (part for part in parts if isinstance(part, Tensor | Mapping | list | tuple))
    return [tensor for part in nested for tensor in _tensors(part)]


def fits(grid: Sequence[int], size: Sequence[int]) -> bool:
    """Whether a grid of cells has the proportions of an input, give or take a cell on each side."""
    (h, w), (height, width) = grid, size
    return h <= height and w <= width and abs(h * width - w * height) <= height + width


def as_map(output: Tensor, height: int, width: int, patch: int | None, last: bool) -> Tensor:
    """[B,C,h,w], from that, from [B,h,w,C] if `last`, or from tokens [B,N,C]."""
    if output.ndim == 4:
        return output.permute(0, 3, 1, 2) if last else output
    grids = {(height // p, width // p) for p in ([patch] if patch else PATCH_SIZES)}
    fitting = [(h, w) for h, w in grids if 0 <= output.shape[1] - h * w <= MAX_EXTRA_TOKENS]
    if len(fitting) != 1:
        raise UnusableOutput(
            f"returned {output.shape[1]} tokens for {width}x{height} pixels, and their grid is "
            "not clear. Set its `patch_size`, or return [B,C,h,w]."
        )
    [(h, w)] = fitting
    return output[:, -h * w :].mT.unflatten(2, (h, w))


def nearest_to_stride(maps: Sequence[Tensor], width: int) -> int:
    """The last of the maps whose stride is nearest to the paper's."""
    octaves = [abs(round(math.log2(width / m.shape[-1] / STRIDE))) for m in maps]
    return min(reversed(range(len(maps))), key=octaves.__getitem__)
