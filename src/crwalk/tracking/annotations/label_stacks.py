"""Read a stack of label images, as napari and Fiji save one. Page t is the mask of frame t."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageSequence

from crwalk.data.media.hyperstacks import Hyperstack, is_hyperstack
from crwalk.data.media.image_sequences import DAMAGE
from crwalk.data.media.images import check_frame_size
from crwalk.data.media.listing import content_of
from crwalk.data.media.masks import fit
from crwalk.data.media.video import estimate_length
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.mask_import import MAX_OBJECTS, Paints, import_image


def is_stack(path: Path, video: Path) -> bool:
    """Also true of a single TIFF page of 64-bit ids, which Pillow cannot read."""
    with suppress(*DAMAGE, IndexError), tifffile.TiffFile(path) as file:
        series = file.series[0]
        if series.axes.startswith("S"):  # tifffile saves three or four pages as colour planes
            return series.dtype != np.uint8 or series.shape[0] == estimate_length(video)
        has_pages = series.ndim > 2 + ("S" in series.axes)
        if series.dtype.kind in "iu" and (has_pages or series.dtype.itemsize > 2):
            return True
    return path.is_file() and content_of(path, "other") == "stack"


def read_stack(
    path: Path, width: int, height: int, frame: int | None
) -> Iterator[tuple[int, np.ndarray]]:
    """The painted pages, with their numbers. `frame` places a stack with only page 0 painted."""
    painted: list[int] = []
    try:
        for t, ids in enumerate(_pages(path, width, height)):
            if ids.any():
                painted.append(t)
                yield t or frame or 0, ids
    except InputError:
        raise
    except (*DAMAGE, KeyError) as error:
        raise InputError(f"{path} cannot be read as a stack of masks: {error}") from None
    if not painted:
        raise InputError(f"{path} is empty. A mask needs 1 to {MAX_OBJECTS} objects.")
    if frame is not None and painted != [0] and frame != painted[0]:
        raise InputError(f"{path} is a stack, whose pages give the frames. Leave out --frame.")


def _pages(path: Path, width: int, height: int) -> Iterator[np.ndarray]:
    if _holds_ids(path):
        yield from (fit(ids, width, height, path) for ids in _id_pages(path))
        return
    paints: Paints = {}
    with Image.open(path) as stack:
        for image in ImageSequence.Iterator(stack):
            check_frame_size(*image.size, path)
            yield import_image(image, path, width, height, paints, needs_object=False)


def _holds_ids(path: Path) -> bool:
    """Whether it is a TIFF of integers, and not of colours, that tifffile can decode."""
    with suppress(tifffile.TiffFileError), tifffile.TiffFile(path) as file:
        series = file.series[0]
        can_decode = series.keyframe.compression in tifffile.TIFF.DECOMPRESSORS
        return can_decode and series.dtype.kind in "iub" and not series.axes.endswith("S")
    return False


def _id_pages(path: Path) -> Iterator[np.ndarray]:
    with tifffile.TiffFile(path) as file:
        *others, height, width = file.series[0].shape
        if sum(side > 1 for side in others) > 1:
            raise InputError(f"{path} has the axes {file.series[0].axes}. Keep only time, y and x.")
        check_frame_size(width, height, path)
        pages: Iterable[np.ndarray] = (page.asarray() for page in file.pages)
        if is_hyperstack(path):
            stack = Hyperstack(file, path)
            pages = (stack.channels(t)[0] for t in range(len(stack)))
        for page in pages:
            for ids in page.reshape(-1, height, width):
                if ids.min() < 0 or ids.max() >= 2**16:
                    raise InputError(f"{path} has ids outside the range from 0 to 65535.")
                if len(np.unique(ids)) > MAX_OBJECTS + 1:
                    raise InputError(f"{path} has more than {MAX_OBJECTS} objects in one page.")
                yield ids
