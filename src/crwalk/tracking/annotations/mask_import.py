"""Convert a mask, as somebody drew and saved it, into object ids."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import scipy  # which loads ndimage on first use, so that a plain mask does not wait for it
from numpy.typing import NDArray
from PIL import Image

from crwalk.data.media.images import open_image
from crwalk.data.media.masks import PALETTE, VOID, check_size, fit
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.soft_masks import (
    ALIKE,
    Colours,
    border_of,
    by_threshold,
    is_dithered,
    is_textured,
    undither,
)

Paints = dict[tuple[int, ...], int]  # the ids that are taken, by colour or by themselves

MAX_OBJECTS = 254
MAX_SOFT_OBJECTS = 32  # a JPEG or smooth image with more flat colours is no mask
MAX_SPECKS = 32  # colours that fill no 3x3 square; more than this is noise
NOISE = 48  # how far in RGB compression scatters one colour
SQUARE = np.ones((3, 3), np.bool_)


def import_masks(paths: Sequence[Path], width: int, height: int) -> Iterator[np.ndarray]:
    """Masks of one video, in which a colour keeps its id. Some, but not all, may be empty."""
    paints: Paints = {}
    for path in paths:
        # The last one has to say so, if none has had an object.
        needs_object = path == paths[-1] and not paints
        yield (ids := import_mask(path, width, height, paints, needs_object))
        paints |= {(id_,): id_ for id_ in np.setdiff1d(ids, [0]).tolist()}


def import_mask(
    path: Path, width: int, height: int, paints: Paints | None = None, needs_object: bool = True
) -> np.ndarray:
    return import_image(open_image(path), path, width, height, paints, needs_object)


def import_image(
    image: Image.Image,
    path: Path,
    width: int,
    height: int,
    paints: Paints | None,
    needs_object: bool,
) -> np.ndarray:
    """Ids [H,W]. Palette and grey values are ids, and other colours are numbered from 1."""
    paints = {} if paints is None else paints
    check_size(image.size, width, height, path)
    colours, painted = _colours(image)
    flaw = ""
    if is_dithered(_index(colours)[1]):
        flaw, colours = "is dithered", undither(colours, painted, path)
    elif painted is not None and is_textured(colours, painted):
        flaw, colours = "is a cut-out of a photograph", np.zeros_like(colours) + 1
    elif image.format == "JPEG" or _has_blends(colours):
        flaw, colours = "has soft edges or noise", _flatten(colours, path)
    if not flaw and _is_indexed(image):
        ids = np.asarray(image)
    elif painted is not None:
        ids = _number(np.where(painted[..., None], colours, -1), (-1, -1, -1), paints)
    elif (colours == colours[..., :1]).all():
        ids = colours[..., 0]
    else:
        ids = _number(colours, _background(colours), paints)

    objects = np.setdiff1d(ids, [0])
    # Ids such as DAVIS's are too dark to see. Beside a visible grey, or from Paint, white is paint.
    are_ids = image.format not in ("BMP", "GIF") and objects[objects != VOID].max(initial=0) < ALIKE
    if VOID in objects and len(objects) > 1 and (are_ids or _has_davis_void(image)):
        log.warning("%s: 255 stands beside other ids, so it counts as void.", path)
        ids, objects = ids * (ids != VOID), objects[objects != VOID]
    if not needs_object <= len(objects) <= MAX_OBJECTS:
        found = f"has {len(objects)} objects" if len(objects) else "is empty"
        raise InputError(f"{path} {found}. A mask needs 1 to {MAX_OBJECTS} objects.")
    if flaw:
        log.warning("%s %s; read it as %d object(s).", path, flaw, len(objects))
    return fit(ids, width, height, path)


def _has_davis_void(image: Image.Image) -> bool:
    return (image.getpalette() or [])[3 * VOID :] == PALETTE[VOID].tolist()


def _colours(image: Image.Image) -> tuple[Colours, NDArray[np.bool_] | None]:
    """[H,W,3], and where the paint is if the image is a layer with transparency."""
    if image.mode[0] in "IF":
        values = np.nan_to_num(np.asarray(image)).clip(min=0)
        are_shares = values.max() <= 1 and (values % 1).any()
        grey = (values * (255 if are_shares else 1)).round().astype(np.int64)
        if not (grey % 257).any():  # 8 bits stretched to 16
            grey //= 257
        return np.stack([grey] * 3, axis=-1), None
    rgba = np.asarray(image.convert("RGBA")).astype(np.int64)
    rgb, alpha = rgba[..., :3], rgba[..., 3]
    painted = 2 * alpha > alpha.max()
    if painted.all():
        return rgb, None
    if not painted.any():
        return np.zeros_like(rgb), None
    # An editor leaves any colour under thin paint, so pixels take that of the nearest thick paint.
    thick = (alpha >= 0.9 * alpha.max()) | (_solid(alpha) & painted)
    _, nearest = scipy.ndimage.distance_transform_edt(~thick, return_indices=True)
    return rgb[tuple(nearest)], painted


def _is_indexed(image: Image.Image) -> bool:
    """Whether index 0 is the background, as it need not be where an editor made the palette."""
    if image.mode != "P":
        return False
    rgba, zero = np.asarray(image.convert("RGBA")), np.asarray(image) == 0
    clear = rgba[..., 3] == 0
    blank = clear if clear.any() else rgba[..., :3].max(axis=-1) == 0
    return bool(blank[zero].all() and zero.any()) or not blank.any()


def _index(colours: Colours) -> tuple[Colours, NDArray[np.intp]]:
    """The distinct colours [n,3], and each pixel's place among them."""
    packed = (colours + 1) @ (1 << 34, 1 << 17, 1)
    _, first, index = np.unique(packed, return_index=True, return_inverse=True)
    return colours.reshape(-1, 3)[first], index.reshape(packed.shape)


def _solid(values: np.ndarray) -> NDArray[np.bool_]:
    """The pixels that have no other value beside them."""
    return scipy.ndimage.minimum_filter(values, 3) == scipy.ndimage.maximum_filter(values, 3)


def _solid_counts(index: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.bincount(index[_solid(index)], minlength=index.max() + 1)


def _has_blends(colours: Colours) -> bool:
    """Tells smoothed edges from tiny objects: a blend lies between a lower and a higher colour."""
    _, index = _index(colours)
    specks = _solid_counts(index) == 0
    between = (scipy.ndimage.minimum_filter(index, 3) < index) & (
        index < scipy.ndimage.maximum_filter(index, 3)
    )
    share = np.bincount(index.ravel(), between.ravel()) / np.bincount(index.ravel())
    return bool(specks.sum() > MAX_SPECKS or (specks & (share > 0.75)).sum() > 1)


def _flatten(colours: Colours, path: Path) -> Colours:
    """Give each pixel the nearest of the colours that cover whole areas."""
    distinct, index = _index(colours)
    counts = _solid_counts(index)
    noise = min(NOISE, np.ptp(colours) / 4) * colours.max().clip(min=255) / 255
    kept = _solid_colours(distinct, counts, noise)
    distance = np.array(
        [np.linalg.norm(distinct - colour, axis=1) for colour in kept[:MAX_SOFT_OBJECTS]]
    )
    is_flat = (
        0 < len(kept) <= MAX_SOFT_OBJECTS
        and np.mean(distance.min(0)[index] > noise) <= 0.2
        and counts.sum() > index.size / 3  # a dull photograph is near a few colours too
    )
    if (not is_flat or len(kept) == 1) and (two := by_threshold(colours)) is not None:
        return two
    if not is_flat:
        raise InputError(f"{path} looks like a photograph. A mask has one flat colour per object.")
    if np.ptp(colours) < NOISE and len(kept) > 2:
        raise InputError(
            f"{path} is compressed or smoothed, and its ids blur. Save it as plain PNG."
        )
    choice = _nearest_by_area(distance, index)
    _join_gradual(choice, colours, kept)
    # Compression also shifts a colour a little, off black or off white.
    flat = np.array(kept)
    flat[np.abs(flat) < noise / 6], flat[np.abs(flat - 255) < noise / 6] = 0, 255
    return flat[choice]


def _solid_colours(distinct: Colours, counts: NDArray[np.intp], noise: float) -> list[Colours]:
    """The commonest first, and without those that lie within `noise` of a commoner one."""
    kept: list[Colours] = []
    for colour in distinct[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]:
        if all(np.linalg.norm(colour - other) > noise for other in kept):
            kept.append(colour)
    return kept


def _nearest_by_area(distance: NDArray[np.float64], index: NDArray[np.intp]) -> NDArray[np.intp]:
    """[H,W], from each kept colour's `distance` to each distinct one.

    An edge between two colours can pass through a third, so a colour counts only near its area.
    """
    nearest = distance.argmin(axis=0)[index]
    best, choice = np.full(index.shape, np.inf), nearest.copy()
    for i, row in enumerate(distance):
        solid = scipy.ndimage.binary_opening(nearest == i, SQUARE)
        better = scipy.ndimage.binary_dilation(solid, SQUARE, 2) & (row[index] < best)
        best[better], choice[better] = row[index][better], i
    return choice


def _join_gradual(choice: NDArray[np.intp], colours: Colours, kept: list[Colours]) -> None:
    """Two levels with no edge between them are one object, as in a map of probabilities."""
    step = np.linalg.norm(scipy.ndimage.morphological_gradient(colours, (7, 7, 1)), axis=-1)
    background = np.bincount(border_of(choice)).argmax()
    for a, b in combinations(set(range(len(kept))) - {background}, 2):
        border = scipy.ndimage.binary_dilation(choice == a) & (choice == b)
        if border.any() and np.median(step[border]) < np.linalg.norm(kept[a] - kept[b]) / 2:
            choice[choice == a] = b


def _background(colours: Colours) -> tuple[int, ...]:
    """Black if there is any, and else the commonest colour along the border."""
    if not colours.any(axis=-1).all():
        return (0, 0, 0)
    distinct, index = _index(colours)
    return tuple(distinct[np.bincount(border_of(index)).argmax()].tolist())


def _number(colours: Colours, background: tuple[int, ...], paints: Paints) -> NDArray[np.int64]:
    """DAVIS's colours keep their ids, and so do `paints`, which gains the new ones."""
    distinct, index = _index(colours)
    found = [tuple(colour) for colour in distinct.tolist()]
    objects = [colour for colour in found if colour != background]
    ids = {tuple(colour): i for i, colour in enumerate(PALETTE.tolist()) if i}
    earlier = [paint for paint in paints if len(paint) == 3]
    if earlier or not all(colour in ids for colour in objects):
        ids = paints
        for colour in (colour for colour in objects if colour not in paints):
            # Compression moves a colour a little from one file to the next.
            near = (
                paints[p] for p in earlier if p not in found and math.dist(p, colour) < NOISE / 4
            )
            paints[colour] = next(near, max(paints.values(), default=0) + 1)
    return np.array([0 if colour == background else ids[colour] for colour in found])[index]
