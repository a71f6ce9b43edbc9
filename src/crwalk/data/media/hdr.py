"""Tone-map HDR video (PQ or HLG, ITU-R BT.2100) to ordinary BT.709 pixels."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from crwalk.data.media.images import Pixels

PQ, HLG = 16, 18  # FFmpeg's numbers for the transfer functions
BT709_PRIMARIES = 1
WHITE, HLG_PEAK = 203, 1000  # in nits: the white of paper (BT.2408), and HLG's reference display
KNEE = 0.75  # of white; brighter pixels are compressed into the range that is left
GAMMA = 2.4  # of a BT.709 display
LUMINANCE = np.array([0.2627, 0.6780, 0.0593], np.float32)
BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)


def tone_map(rgb: np.ndarray, transfer: int, primaries: int) -> Pixels:
    """uint16 [H,W,3] as the video codes it -> uint8 [H,W,3]."""
    light = _to_linear(transfer)[rgb]
    if transfer == HLG:  # which codes the scene's light, and leaves a gamma of 1.2 to the display
        light *= HLG_PEAK / WHITE * (light @ LUMINANCE)[..., None] ** 0.2
    if primaries != BT709_PRIMARIES:
        light = (light @ BT2020_TO_BT709.T).clip(min=0)
    # Scaling all three channels alike keeps the hue of a highlight.
    peak = light.max(axis=2, keepdims=True).clip(min=KNEE)
    light *= (KNEE + (1 - KNEE) * (peak - KNEE) / (peak - KNEE + 1 - KNEE)) / peak
    return (255 * light ** (1 / GAMMA)).round().astype(np.uint8)


@cache
def _to_linear(transfer: int) -> NDArray[np.float32]:
    """A table for all 16-bit codes. PQ gives shares of white, and HLG shares of its peak."""
    code = np.linspace(0, 1, 2**16)
    if transfer == PQ:
        power = code ** (1 / 78.84375)
        ratio = (power - 0.8359375).clip(min=0) / (18.8515625 - 18.6875 * power)
        return (10_000 / WHITE * ratio ** (1 / 0.1593017578125)).astype(np.float32)
    upper = (np.exp((code - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(code <= 0.5, code**2 / 3, upper).astype(np.float32)
