"""Read and write masks of object ids, [H,W]."""

from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from crwalk.data.media.images import open_image
from crwalk.runtime.console import warn_once
from crwalk.runtime.errors import InputError

VOID = 255
SLACK = 2  # pixels that a mask's side may be off, as after resizing by another program


def _palette() -> NDArray[np.uint8]:
    """DAVIS's colours: an id's bits go to R, G and B in turn, from their top bit down."""
    ids = np.arange(256)[:, None]
    planes = [(ids >> (3 * i + np.arange(3)) & 1) << (7 - i) for i in range(3)]
    return np.sum(planes, axis=0).astype(np.uint8)


PALETTE = _palette()


def write_mask(path: Path | IO[bytes], ids: np.ndarray) -> None:
    """A palette PNG, or 16-bit grey where an id is above 255."""
    image = Image.fromarray(ids)
    if ids.dtype == np.uint8:
        image.putpalette(PALETTE.tobytes())
    image.save(path, format="PNG", compress_level=3)


def read_ids(path: Path) -> np.ndarray:
    """A benchmark's annotation or prediction, whose pixel values are ids."""
    image = open_image(path)
    if image.mode == "LA":  # one of DAVIS's own masks is saved so
        image = image.getchannel("L")
    if image.mode not in ("P", "L", "1", "I;16", "I"):
        raise InputError(f"{path} is an {image.mode} image. Ids need a palette or grey PNG.")
    ids = np.asarray(image)
    return ids.astype(np.uint8) if image.mode == "1" else ids


def fit(ids: np.ndarray, width: int, height: int, path: Path) -> np.ndarray:
    """Ids at exactly the video's size, in the smallest type that holds them."""
    if sizes := check_size(ids.shape[::-1], width, height, path):
        warn_once(f"{sizes}; took their top-left corners as the same.")
        ids = np.pad(ids, (0, SLACK), "edge")[:height, :width]
    return ids.astype(np.uint8 if ids.max() <= 255 else np.uint16)


def check_size(size: tuple[int, ...], width: int, height: int, path: Path) -> str:
    """Describes a small difference in size, and refuses a large one."""
    sizes = f"{path} is {size[0]}x{size[1]}, but the video is {width}x{height}"
    if max(abs(size[0] - width), abs(size[1] - height)) > SLACK:
        raise InputError(f"{sizes}.")
    return sizes if size != (width, height) else ""
