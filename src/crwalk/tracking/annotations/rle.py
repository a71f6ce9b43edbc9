"""COCO's run-length encoding, in which a mask is read column by column.

In the string form, a count is stored as its difference from the count two places before. Each
character carries five bits of it, lowest first, and a sixth that says whether more follow.
"""

import numpy as np

from crwalk.tracking.annotations.shapes import from_runs

OFFSET, MORE, SIGN, BITS = 48, 0x20, 0x10, 0x1F


def decode(counts: str | list[int], height: int, width: int) -> np.ndarray:
    runs = _parse(counts) if isinstance(counts, str) else counts
    return from_runs(runs, height * width).reshape(width, height).T


def encode(mask: np.ndarray) -> str:
    flat = mask.ravel("F")
    runs = np.diff([0, *np.flatnonzero(np.diff(flat, prepend=False)), flat.size]).tolist()
    characters = []
    for i, run in enumerate(runs):
        value, has_more = run - (runs[i - 2] if i > 2 else 0), True
        while has_more:
            low, value = value & BITS, value >> 5
            has_more = value != (-1 if low & SIGN else 0)
            characters.append(chr(OFFSET + low + MORE * has_more))
    return "".join(characters)


def _parse(text: str) -> list[int]:
    runs, value, shift = list[int](), 0, 0
    for code in (ord(character) - OFFSET for character in text):
        if not 0 <= code < 2 * MORE or shift > 30:
            raise ValueError("a mask's run lengths are damaged")
        value, shift = value | (code & BITS) << shift, shift + 5
        if not code & MORE:
            value -= (1 << shift) * bool(code & SIGN)
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs
