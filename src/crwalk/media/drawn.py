"""A first-frame mask as somebody drew and saved it, turned into object ids."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from crwalk.console import log
from crwalk.errors import InputError
from crwalk.media.images import open_image
from crwalk.media.masks import PALETTE, VOID

Colours = NDArray[np.int64]

MAX_OBJECTS = 254
MAX_SOFT_OBJECTS = 32  # a JPEG or smooth picture with more flat colours is no mask
MAX_SPECKS = 32  # colours that fill no 3x3 square; more than this is noise
NOISE = 48  # how far in RGB compression scatters one colour
SQUARE = np.ones((3, 3), np.bool_)


def read_drawn_mask(path: Path, width: int, height: int) -> np.ndarray:
    """Ids [H,W]. Palette and grey values are ids; other colours are numbered from 1."""
    image = open_image(path)
    if image.size != (width, height):
        sizes = f"{image.width}x{image.height}, but the video is {width}x{height}"
        raise InputError(f"{path} is {sizes}.")
    colours, painted = _colours(image)
    is_exact = image.format != "JPEG" and not _has_blends(colours)
    if not is_exact:
        colours = _flatten(colours, path)
    if is_exact and _is_indexed(image):
        ids = np.asarray(image)
    elif painted is not None:
        ids = _number(np.where(painted[..., None], colours, -1), (-1, -1, -1))
    elif (colours == colours[..., :1]).all():
        ids = colours[..., 0]
    else:
        ids = _number(colours, _background(colours))

    objects = np.setdiff1d(ids, [0])
    if VOID in objects and len(objects) > 1:
        log.warning("%s: 255 stands beside other ids, so it counts as void.", path)
        ids, objects = ids * (ids != VOID), objects[objects != VOID]
    if not 0 < len(objects) <= MAX_OBJECTS:
        found = f"has {len(objects)} objects" if len(objects) else "is empty"
        raise InputError(f"{path} {found}. A mask needs 1 to {MAX_OBJECTS} objects.")
    if not is_exact:
        log.warning("%s has soft edges or noise; read it as %d object(s).", path, len(objects))
    return ids.astype(np.uint8 if objects.max() <= 255 else np.uint16)


def _colours(image: Image.Image) -> tuple[Colours, NDArray[np.bool_] | None]:
    """[H,W,3], and where the paint is if the picture is a layer with transparency."""
    if image.mode.startswith("I"):
        grey = np.asarray(image).astype(np.int64)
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
    _, nearest = ndimage.distance_transform_edt(~thick, return_indices=True)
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
    return ndimage.minimum_filter(values, 3) == ndimage.maximum_filter(values, 3)


def _solid_counts(index: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.bincount(index[_solid(index)], minlength=index.max() + 1)


def _has_blends(colours: Colours) -> bool:
    """Tells smoothed edges from tiny objects: a blend lies between a lower and a higher colour."""
    _, index = _index(colours)
    specks = _solid_counts(index) == 0
    between = (ndimage.minimum_filter(index, 3) < index) & (
        index < ndimage.maximum_filter(index, 3)
    )
    share = np.bincount(index.ravel(), between.ravel()) / np.bincount(index.ravel())
    return bool(specks.sum() > MAX_SPECKS or (specks & (share > 0.75)).sum() > 1)


def _flatten(colours: Colours, path: Path) -> Colours:
    """Give each pixel the nearest of the colours that cover whole areas."""
    distinct, index = _index(colours)
    counts = _solid_counts(index)
    noise = min(NOISE, np.ptp(colours) / 4) * colours.max().clip(min=255) / 255
    kept: list[Colours] = []
    for colour in distinct[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]:
        if all(np.linalg.norm(colour - other) > noise for other in kept):
            kept.append(colour)
    distance = np.array(
        [np.linalg.norm(distinct - colour, axis=1) for colour in kept[:MAX_SOFT_OBJECTS]]
    )
    if not 0 < len(kept) <= MAX_SOFT_OBJECTS or np.mean(distance.min(axis=0)[index] > noise) > 0.2:
        raise InputError(f"{path} looks like a photograph. A mask has one flat colour per object.")
    if np.ptp(colours) < NOISE and len(kept) > 2:
        raise InputError(
            f"{path} is compressed or smoothed, and its ids blur. Save it as plain PNG."
        )
    # An edge between two colours can pass through a third, whose area is far away.
    nearest = distance.argmin(axis=0)[index]
    best, choice = np.full(index.shape, np.inf), nearest.copy()
    for i, row in enumerate(distance):
        area = ndimage.binary_dilation(ndimage.binary_opening(nearest == i, SQUARE), SQUARE, 2)
        better = area & (row[index] < best)
        best[better], choice[better] = row[index][better], i
    # Compression also shifts a colour a little, off black or off white.
    flat = np.array(kept)
    flat[np.abs(flat) < noise / 6], flat[np.abs(flat - 255) < noise / 6] = 0, 255
    return flat[choice]


def _background(colours: Colours) -> tuple[int, ...]:
    """Black if there is any, and else the commonest colour along the border."""
    if not colours.any(axis=-1).all():
        return (0, 0, 0)
    distinct, index = _index(colours)
    border = np.concatenate([index[0], index[-1], index[:, 0], index[:, -1]])
    return tuple(distinct[np.bincount(border).argmax()].tolist())


def _number(colours: Colours, background: tuple[int, ...]) -> NDArray[np.int64]:
    """DAVIS's colours keep their ids."""
    distinct, index = _index(colours)
    found = [tuple(colour) for colour in distinct.tolist()]
    objects = [colour for colour in found if colour != background]
    ids = {tuple(colour): i for i, colour in enumerate(PALETTE.tolist()) if i}
    if not all(colour in ids for colour in objects):
        ids = {colour: i for i, colour in enumerate(objects, 1)}
    return np.array([0 if colour == background else ids[colour] for colour in found])[index]
