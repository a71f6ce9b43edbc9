"""Recover objects from masks without flat colours: dithered, cut out, or probabilities."""

from pathlib import Path

import numpy as np
import scipy  # which loads ndimage on first use, so that a plain mask does not wait for it
from numpy.typing import NDArray

from crwalk.runtime.errors import InputError

Colours = NDArray[np.int64]  # [H,W,3]
Area = NDArray[np.bool_]

ALIKE = 48  # colours nearer than this in RGB are one paint
MOST_DITHERED = 64  # colours; with more, a busy image is noise or a photograph
SPLIT = 0.85  # the share of the variance that two levels must explain


def border_of(image: np.ndarray) -> np.ndarray:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def is_dithered(index: NDArray[np.intp]) -> bool:
    """Whether a few colours, numbered in `index` [H,W], change from pixel to pixel over an area."""
    if index.max() >= MOST_DITHERED:
        return False
    # Along both axes, and back again within two pixels, which no edge or smooth slope does.
    returns = [
        (index == np.roll(index, 2, axis)) & (index != np.roll(index, 1, axis)) for axis in (0, 1)
    ]
    busy = (
        np.minimum(*(scipy.ndimage.uniform_filter(each.astype(float), 9) for each in returns))
        > 0.12
    )
    return bool(scipy.ndimage.binary_erosion(busy, iterations=3).sum() >= 25)


def undither(colours: Colours, painted: Area | None, path: Path) -> Colours:
    """Each separate area in the mean of its colours."""
    background = np.median(border_of(colours), axis=0).astype(np.int64)
    inside = (colours != background).any(axis=-1) if painted is None else painted
    inside = inside | scipy.ndimage.binary_closing(inside, np.ones((3, 3)))
    smooth = scipy.ndimage.uniform_filter(colours.astype(float), (7, 7, 1))
    areas, count = scipy.ndimage.label(scipy.ndimage.binary_opening(inside, np.ones((2, 2))))
    flat, paints = np.zeros_like(colours) + background, list[Colours]()
    for area in (areas == n for n in range(1, count + 1)):
        core = scipy.ndimage.binary_erosion(area, iterations=4)
        mean = colours[core if core.any() else area].mean(axis=0).round().astype(np.int64)
        varies = core.any() and (np.linalg.norm(smooth[core] - mean, axis=1) > ALIKE).mean() > 0.05
        if varies or area.mean() > 0.9:
            raise InputError(
                f"{path} is dithered, and its number of objects is not clear. Save it as an RGB "
                "PNG, or without dithering."
            )
        paints.append(next((p for p in paints if np.linalg.norm(p - mean) < ALIKE), mean))
        flat[area] = paints[-1]
    return flat


def is_textured(colours: Colours, painted: Area) -> bool:
    """Whether the paint is a piece of a photograph, and not a few flat colours."""
    inner = scipy.ndimage.binary_erosion(painted, iterations=2)
    is_flat = ~scipy.ndimage.morphological_gradient(colours, (3, 3, 1)).any(axis=-1)
    return len(np.unique(colours[inner], axis=0)) > 32 and bool(is_flat[inner].mean() < 0.5)


def by_threshold(colours: Colours) -> Colours | None:
    """White on black, if the image is one object that stands out clearly from its border."""
    from skimage.filters import threshold_otsu

    distance = np.linalg.norm(colours - np.median(border_of(colours), axis=0), axis=-1)
    if distance.max() < ALIKE:
        return None
    inside = distance > threshold_otsu(distance)
    levels = [colours[side].mean(axis=0) for side in (~inside, inside)]
    left = np.square(colours - np.array(levels)[inside.astype(int)]).mean()
    if left > (1 - SPLIT) * colours.var(axis=(0, 1)).mean():
        return None
    return 255 * inside[..., None].repeat(3, axis=2).astype(np.int64)
