"""Read a folder of images or a multi-page image as a video, at any bit depth."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
import tifffile
from PIL import Image, ImageOps

from crwalk.data.media.hyperstacks import TIFF_ERRORS, Hyperstack, is_hyperstack
from crwalk.data.media.images import Pixels, check_frame_size
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

Read = Callable[[], np.ndarray]  # gives [H,W,3], with the values as they are stored

SAMPLES = 16  # frames from which the range of values is taken
BITS = (8, 10, 12, 14, 16)
DAMAGE = (
    OSError,
    SyntaxError,
    ValueError,
    EOFError,
    Image.DecompressionBombError,
    av.FFmpegError,
    tifffile.TiffFileError,
)


def pages(image: Any) -> int:
    """A photo's preview or depth map is no second frame."""
    count, size = getattr(image, "n_frames", 1), image.size
    if count == 1 or image.format in ("MPO", "PSD", "ICO"):
        return 1
    if image.format == "TIFF":
        image.seek(1)
        count = count if image.size == size else 1
        image.seek(0)
    return count


def folder_frames(files: Sequence[Path], name: Path) -> Iterator[Callable[[], Pixels]]:
    readers = [partial(_read_file, path) for path in files]
    return map(_to_8_bits(readers, name), readers)


def stack_frames(path: Path, fps: float) -> Iterator[tuple[float, Callable[[], Pixels]]]:
    """With each frame's time: an animation has its own, and a TIFF plays at `fps`."""
    if is_hyperstack(path):
        yield from _hyperstack_frames(path, fps)
        return
    with _open(path) as image:
        readers = [partial(_read_page, image, path, page) for page in range(pages(image))]
        scaled, time = _to_8_bits(readers, path), 0.0
        for read in readers:
            yield time, partial(np.asarray, scaled(read)())  # read now, while the file is open
            time += image.info.get("duration", 0) / 1000 or 1 / fps


def _hyperstack_frames(path: Path, fps: float) -> Iterator[tuple[float, Callable[[], Pixels]]]:
    try:
        with tifffile.TiffFile(path) as file:
            stack = Hyperstack(file, path)
            readers = [partial(stack.rgb, t) for t in range(len(stack))]
            scaled = _to_8_bits(readers, path)
            for t, read in enumerate(readers):
                yield t / fps, partial(np.asarray, scaled(read)())
    except InputError:
        raise
    except TIFF_ERRORS as error:
        raise InputError(f"{path} cannot be read as a stack: {error}") from None


def _open(path: Path) -> Image.Image:
    try:
        return Image.open(path)
    except DAMAGE as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from None


def _read_file(path: Path) -> np.ndarray:
    try:
        image = _open(path)
    except InputError:
        if (values := _by_tifffile(path, 0)) is None:  # which also knows colour in floats
            raise
        return values
    with image:
        return _read_page(image, path, 0)


def _read_page(image: Any, path: Path, page: int) -> np.ndarray:
    try:
        image.seek(page)
        check_frame_size(image.width, image.height, path)
        is_deep = any(";16" in str(tile.args) for tile in image.tile) and image.mode[:3] == "RGB"
        if is_deep and (values := _deep_colour(image.format, path, page)) is not None:
            return values  # of which Pillow keeps only the upper bytes
        upright = ImageOps.exif_transpose(image)
        if upright.mode[0] in "IF":
            return np.asarray(upright)[..., None].repeat(3, axis=2)
        return np.array(upright.convert("RGB"))
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from None


def _deep_colour(kind: str, path: Path, page: int) -> np.ndarray | None:
    if kind == "PNG" and not page:
        [picture] = av.CodecContext.create("png", "r").decode(av.Packet(path.read_bytes()))
        return picture.to_ndarray(format="rgb48le")
    return _by_tifffile(path, page)


def _by_tifffile(path: Path, page: int) -> np.ndarray | None:
    try:
        with tifffile.TiffFile(path) as file:
            found = file.pages[page].aspage()
            check_frame_size(found.imagewidth, found.imagelength, path)
            values = found.asarray()
    except (*DAMAGE, KeyError):
        return None
    values = (
        np.moveaxis(values, found.axes.index("S"), -1) if values.ndim == 3 else values[..., None]
    )
    return values[..., :3] if values.shape[-1] >= 3 else values[..., :1].repeat(3, axis=2)


def _to_8_bits(readers: Sequence[Read], name: Path) -> Callable[[Read], Callable[[], Pixels]]:
    """One scale for the whole video. A file does not say how much of its type's range is in use."""
    scale: list[float] = []

    def read_scaled(read: Read) -> Pixels:
        if (values := read()).dtype == np.uint8:
            return values
        if not scale:
            chosen = np.unique(np.linspace(0, len(readers) - 1, SAMPLES).astype(int))
            scale.extend(_range((readers[i]() for i in chosen), name))
        low, high = scale
        if values.dtype.kind == "f":  # whose 1.0 is white, where an integer's 256 is past it
            return (
                np.nan_to_num(255 * (values - low) / (high - low)).clip(0, 255).round().astype("u1")
            )
        return (
            (256 * (values.astype(np.float64) - low) // (high + 1 - low)).clip(0, 255).astype("u1")
        )

    return lambda read: partial(read_scaled, read)


def _range(frames: Iterator[np.ndarray], name: Path) -> tuple[float, float]:
    low, high, are_floats = 0.0, 0.0, False
    for values in frames:
        finite = values[np.isfinite(values)]
        low, high = min(low, float(finite.min(initial=0))), max(high, float(finite.max(initial=0)))
        are_floats = values.dtype.kind == "f"
    whites = [2**bits - 1 for bits in BITS]
    if are_floats:
        whites.insert(0, 1)
    if low >= -0.05 * high:  # filtering can leave floats a little out of their range
        low, high = 0, next((w for w in whites if high <= w * (1 + 0.1 * are_floats)), high)
    log.warning("%s: took %g as black and %g as white.", name, low, high)
    return low, max(high, low + 1e-12)
