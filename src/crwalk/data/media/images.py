"""Open an image the way a viewer shows it."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from crwalk.runtime.errors import InputError

Pixels = NDArray[np.uint8]

MAX_PIXELS = 8192 * 8192  # twice an 8K frame


def check_frame_size(width: int, height: int, name: object) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{name} is {width}x{height}, above the limit of {MAX_PIXELS:,} pixels.")


def open_image(path: Path) -> Image.Image:
    try:
        with Image.open(path) as image:
            check_frame_size(*image.size, path)
            image.load()
            ImageOps.exif_transpose(image, in_place=True)
            return image
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from None


def read_rgb(path: Path) -> Pixels:
    """[H,W,3]"""
    image = open_image(path)
    if image.mode.startswith("I"):  # Pillow would clip 16-bit grey, not scale it
        image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    return np.array(image.convert("RGB"))


def resize(frame: Pixels, height: int, width: int) -> Pixels:
    if frame.shape[:2] == (height, width):
        return frame
    return np.array(Image.fromarray(frame).resize((width, height), Image.Resampling.BILINEAR))


def same_size(frames: Iterable[Pixels], source: Path) -> Iterator[Pixels]:
    size = None
    for t, frame in enumerate(frames):
        size = size or frame.shape
        if frame.shape != size:
            sizes = f"{frame.shape[1]}x{frame.shape[0]}, but frame 0 is {size[1]}x{size[0]}"
            raise InputError(f"{source}: frame {t} is {sizes}.")
        yield frame
