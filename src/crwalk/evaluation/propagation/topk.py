"""The CPU's top-k search, which computes similarities and ranks them in one pass.

Sixteen queries fill one vector, and meet six keys at a time. After each STAGE channels, what the
other channels can add is at most the product of their norms (Cauchy-Schwarz). If that cannot lift
any pair above its query's k-th best, the six keys are dropped, and the result stays exact.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

from crwalk.encoders.kernels.jit import kernel
from crwalk.encoders.kernels.simd import LANES, above, accumulate_six, load, store, zeros

TILE = (4, 4)
BLOCK = (2, 3)  # six sums fit the sixteen half-width registers of AVX2
KEYS = 6
STAGE = 16

Array = Any  # numba cannot check shapes; they stand beside the arguments


@njit(inline="always")
def _any_above(sums: Any, floor: Any, masks: Array, tile: int, first: int) -> bool:
    return (
        above(sums[0], floor) & masks[tile, first]
        | above(sums[1], floor) & masks[tile, first + 1]
        | above(sums[2], floor) & masks[tile, first + 2]
        | above(sums[3], floor) & masks[tile, first + 3]
        | above(sums[4], floor) & masks[tile, first + 4]
        | above(sums[5], floor) & masks[tile, first + 5]
    ) != 0


@njit(inline="always")
def _insert(similarity: Array, source: Array, tile: int, lane: int, value: float, id_: int) -> None:
    i = similarity.shape[2] - 1
    if value > similarity[tile, lane, i]:
        while i and value > similarity[tile, lane, i - 1]:
            similarity[tile, lane, i] = similarity[tile, lane, i - 1]
            source[tile, lane, i] = source[tile, lane, i - 1]
            i -= 1
        similarity[tile, lane, i], source[tile, lane, i] = value, id_


@kernel
def scan_tiles(
    tiles: Array,  # those to work on
    queries: Array,  # [tiles,stages,STAGE,LANES]
    query_rests: Array,  # [tiles,stages,LANES]: the norm of the channels after each stage
    memory: Array,  # [slots,stages,H*W,STAGE]
    rests: Array,  # [slots,stages,H*W]
    slots: Array,
    keys: Array,  # [tiles,K], or [1,K] for all tiles: cells in blocks of KEYS, then -1
    masks: Array,  # the same shape: one bit for each query that may look at the key
    copies: int,
    similarity: Array,  # [tiles,LANES,k], updated in place
    source: Array,  # the same
) -> int:
    """Returns how many stages were computed, each of LANES x KEYS x STAGE products."""
    _, stages, count, _ = memory.shape
    floors = np.empty(LANES, np.float32)
    found = np.empty((KEYS, LANES), np.float32)
    work = 0
    for slot in slots:  # outermost, so that neighbouring tiles find their keys in the cache
        for tile in tiles:
            row = tile if len(keys) > 1 else 0
            for lane in range(LANES):
                floors[lane] = similarity[tile, lane, -1]
            for first in range(0, keys.shape[1], KEYS):
                if keys[row, first] < 0:
                    break
                cells = (
                    np.intp(keys[row, first]),
                    np.intp(keys[row, first + 1]),
                    np.intp(keys[row, first + 2]),
                    np.intp(keys[row, first + 3]),
                    np.intp(keys[row, first + 4]),
                    np.intp(keys[row, first + 5]),
                )
                floor = load(floors, 0)
                sums = (zeros(), zeros(), zeros(), zeros(), zeros(), zeros())
                for stage in range(stages):
                    at, start = tile * stages + stage, (slot * stages + stage) * count
                    for c in range(STAGE):
                        query = load(queries, (at * STAGE + c) * LANES)
                        sums = accumulate_six(sums, query, memory, start * STAGE + c, cells, STAGE)
                    work += 1
                    bounds = accumulate_six(
                        sums, load(query_rests, at * LANES), rests, start, cells, 1
                    )
                    if not _any_above(bounds, floor, masks, row, first):
                        break
                else:
                    for j in range(KEYS):
                        store(found, j * LANES, sums[j])
                        lanes = above(sums[j], floor) & masks[row, first + j]
                        while lanes:
                            lane = trailing_zeros(lanes)  # type: ignore[call-arg]
                            lanes &= lanes - 1
                            id_ = slot * count + cells[j]
                            for _ in range(copies):
                                _insert(similarity, source, tile, lane, found[j, lane], id_)
                            floors[lane] = similarity[tile, lane, -1]
    return work
