"""Winograd's convolution for inference, fused with the bias, the shortcut and the ReLU."""

from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features
from numba import njit

from crwalk.encoders.kernels.jit import kernel
from crwalk.encoders.kernels.simd import LANES, accumulate_six, add, load, relu, store, zeros

PATCH, PLACES = 6, 36
CHUNK = 24  # tiles; a multiple of six
SIX = (0, 1, 2, 3, 4, 5)
HAS_32_REGISTERS = get_host_cpu_features().get("avx512f", False)

Array = Any  # numba cannot check shapes; they stand beside the arguments


@njit
def _mix(matrix: Array, values: Array, start: int, step: int) -> Any:
    """`matrix` [6,6] times six vectors of `values`."""
    sums = (zeros(), zeros(), zeros(), zeros(), zeros(), zeros())
    for i in range(PATCH):
        sums = accumulate_six(sums, load(values, start + i * step), matrix, i, SIX, PATCH)
    return sums


@njit
def _store_six(values: Array, start: int, step: int, sums: Any) -> None:
    store(values, start, sums[0])
    store(values, start + step, sums[1])
    store(values, start + 2 * step, sums[2])
    store(values, start + 3 * step, sums[3])
    store(values, start + 4 * step, sums[4])
    store(values, start + 5 * step, sums[5])


@njit
def _products(u: Array, at: int, v: Array, start: int, inputs: int) -> Any:
    """Six tiles of `v`, each [C], times two neighbouring panels of `u`, each [C,LANES]."""
    first = second = (zeros(), zeros(), zeros(), zeros(), zeros(), zeros())
    beside = at + inputs * LANES
    for c in range(inputs):
        first = accumulate_six(first, load(u, at + c * LANES), v, start + c, SIX, inputs)
        if HAS_32_REGISTERS:
            second = accumulate_six(second, load(u, beside + c * LANES), v, start + c, SIX, inputs)
    for c in range(0 if HAS_32_REGISTERS else inputs):
        second = accumulate_six(second, load(u, beside + c * LANES), v, start + c, SIX, inputs)
    return first, second


@njit
def _aligned(size: int) -> Array:
    """A vector that lies across two cache lines loads at half the speed."""
    spare = np.empty(size + LANES, np.float32)
    return spare[-np.intp(spare.ctypes.data) // 4 % LANES :]


@kernel
def convolve(
    reads: Array,  # [tiles,36]: rows of `cells`, or -1 for zeros
    writes: Array,  # [tiles,16]: rows of `out`, or -1
    cells: Array,  # [H*W,C]
    u: Array,  # [36,O/LANES,C,LANES]: the transformed kernels
    bias: Array,  # [O]
    before: Array,  # [6,6]: the input's transform along one axis
    after: Array,  # [6,6]: the output's, whose last two rows are unused
    shortcut: Array,  # [H*W,O] to add, or [0,O]
    out: Array,  # [H*W,O]
) -> None:
    """Up to CHUNK tiles, and then the ReLU."""
    inputs, outputs, count, line = cells.shape[1], out.shape[1], len(reads), PATCH * LANES
    # The spare lanes keep the 36 places out of each other's cache sets.
    v_step, m_step = CHUNK * inputs + LANES, CHUNK * outputs + LANES
    v, m = _aligned(PLACES * v_step), _aligned(PLACES * m_step)
    raw, half = _aligned(PLACES * LANES), _aligned(PLACES * LANES)
    for tile in range((count + 5) // 6 * 6):
        for c in range(0, inputs, LANES):
            for place in range(PLACES):
                row = reads[tile, place] if tile < count else -1
                store(raw, place * LANES, load(cells, row * inputs + c) if row >= 0 else zeros())
            for x in range(PATCH):
                _store_six(half, x * LANES, line, _mix(before, raw, x * LANES, line))
            for y in range(PATCH):
                start = y * PATCH * v_step + tile * inputs + c
                _store_six(v, start, v_step, _mix(before, half, y * line, LANES))

    for place in range(PLACES):
        for o in range(0, outputs, 2 * LANES):
            for tile in range(0, count, 6):
                kernels, start = (place * outputs + o) * inputs, place * m_step + tile * outputs + o
                first, second = _products(u, kernels, v, place * v_step + tile * inputs, inputs)
                _store_six(m, start, outputs, first)
                _store_six(m, start + LANES, outputs, second)

    for tile in range(count):
        for o in range(0, outputs, LANES):
            for x in range(PATCH):
                start = x * m_step + tile * outputs + o
                _store_six(half, x * LANES, line, _mix(after, m, start, PATCH * m_step))
            for y in range(4):
                _store_six(raw, 0, LANES, _mix(after, half, y * line, LANES))
                for x in range(4):
                    row = writes[tile, y * 4 + x]
                    if row >= 0:
                        total = add(load(raw, x * LANES), load(bias, o))
                        if len(shortcut):
                            total = add(total, load(shortcut, row * outputs + o))
                        store(out, row * outputs + o, relu(total))
