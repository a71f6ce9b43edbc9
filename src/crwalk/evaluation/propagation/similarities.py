"""A Triton kernel for the search's similarities, on tensor cores and at float32's accuracy.

Each feature is the sum of two float16 parts. Of their four products, the smallest is left out.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.nn import functional as F

KEYS, CHANNELS = 64, 32  # at a time. Both come in whole blocks, so that no load needs a mask.
SCALE = 2048.0  # of the low part, which would otherwise be subnormal
LAUNCH = {"num_warps": 4, "num_stages": 3}


def split(features: Tensor) -> Tensor:
    """float32 [...,C] -> float16 [...,2,C'], with zeros up to a whole block of channels."""
    if missing := -features.shape[-1] % CHANNELS:
        features = F.pad(features, (0, missing))
    high = features.half()
    return torch.stack([high, ((features - high) * SCALE).half()], dim=-2)


def similarities(queries: Tensor, memory: Tensor, sources: Tensor) -> tuple[Tensor, Tensor]:
    """`queries` [n,Q,2,C] against the rows `sources` [n,m,K] of `memory` [M,2,C].

    Returns the similarities [n,Q,m,K], and their maxima over the m frames, [n,Q,K].
    """
    (n, q, _, channels), (_, m, window) = queries.shape, sources.shape
    out = queries.new_empty(n, q, m, window, dtype=torch.float32)
    peaks = out.new_empty(n, q, window)
    inputs = (tensor.contiguous() for tensor in (queries, memory, sources))
    with torch.cuda.device_of(queries):
        kernel[window // KEYS, n](
            *inputs, out, peaks, m, window, q, channels, KEYS, CHANNELS, SCALE, **LAUNCH
        )
    return out, peaks


@triton.jit(do_not_specialize=["m"])
def kernel(
    queries: tl.tensor,
    memory: tl.tensor,
    sources: tl.tensor,
    out: tl.tensor,
    peaks: tl.tensor,
    m: tl.int32,
    window: tl.int32,
    Q: tl.constexpr,
    C: tl.constexpr,
    KEYS: tl.constexpr,
    CHANNELS: tl.constexpr,
    SCALE: tl.constexpr,
) -> None:
    """One tile of queries against one block of cells, in each frame. The keys are read in place."""
    tile = tl.program_id(1).to(tl.int64)
    rows, cells = tile * Q + tl.arange(0, Q), tl.program_id(0) * KEYS + tl.arange(0, KEYS)
    channels = tl.arange(0, CHANNELS)
    of_queries = queries + rows[:, None] * (2 * C) + channels[None, :]
    peak = tl.full((Q, KEYS), float("-inf"), tl.float32)
    frame = 0
    while frame < m:  # Triton's interpreter takes no `range` with a variable bound
        keys = tl.load(sources + (tile * m + frame) * window + cells)
        of_keys = memory + keys[None, :] * (2 * C) + channels[:, None]
        large, small = tl.zeros((Q, KEYS), tl.float32), tl.zeros((Q, KEYS), tl.float32)
        for start in range(0, C, CHANNELS):
            query_high, query_low = tl.load(of_queries + start), tl.load(of_queries + C + start)
            key_high, key_low = tl.load(of_keys + start), tl.load(of_keys + C + start)
            large = tl.dot(query_high, key_high, large)
            small = tl.dot(query_high, key_low, small)
            small = tl.dot(query_low, key_high, small)
        similarity = large + small * (1 / SCALE)
        tl.store(out + (rows[:, None] * m + frame) * window + cells[None, :], similarity)
        peak = tl.maximum(peak, similarity, propagate_nan=tl.PropagateNan.ALL)
        frame += 1
    tl.store(peaks + rows[:, None] * window + cells[None, :], peak)
