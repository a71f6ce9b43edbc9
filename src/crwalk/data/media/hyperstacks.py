"""Read a TIFF that names its axes, as ImageJ's hyperstacks and OME-TIFF files do."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from crwalk.data.media.images import check_frame_size
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

TIFF_ERRORS = (OSError, IndexError, KeyError, ValueError, tifffile.TiffFileError)


def is_hyperstack(path: Path) -> bool:
    """Whether its pages are not simply its frames. ImageJ may list only the first of them."""
    with suppress(*TIFF_ERRORS), tifffile.TiffFile(path) as file:
        if file.is_imagej or file.is_ome:
            stacked = [n for axis, n in file.series[0].sizes.items() if _is_stacked(axis)]
            return len(stacked) > 1 or (len(stacked) == 1 and stacked[0] > len(file.pages))
    return False


class Hyperstack:
    """Its frames lie along time, or else along depth. Channels become red, green and blue."""

    def __init__(self, file: tifffile.TiffFile, path: Path) -> None:
        self.series = series = file.series[0]
        check_frame_size(series.sizes["width"], series.sizes["height"], path)
        self.axes = [axis for axis in series.axes if axis not in "YXS"]
        self.shape = series.shape[: len(self.axes)]
        if len([axis for axis in self.axes if axis != "C"]) > 1:
            raise InputError(
                f"{path} has the axes {series.axes}, and a video has no depth. Keep one slice, or "
                "project the slices, in Fiji."
            )
        self.along = next((i for i, axis in enumerate(self.axes) if axis != "C"), 0)
        self.planes: Any = None
        if len(file.pages) < np.prod(self.shape):
            self.planes = tifffile.memmap(path, mode="r").reshape(
                -1, *series.shape[len(self.axes) :]
            )
        if len(self.axes) > 1:
            count = self.shape[1 - self.along]
            log.warning(
                "%s: took up to three of its %d channels as red, green and blue.", path, count
            )

    def __len__(self) -> int:
        return self.shape[self.along]

    def channels(self, t: int) -> list[np.ndarray]:
        """Each is [H,W], or [H,W,3] in a stack of colour images."""
        numbers = np.arange(np.prod(self.shape)).reshape(self.shape).take(t, self.along)
        return [self._plane(number) for number in np.ravel(numbers)[:3].tolist()]

    def rgb(self, t: int) -> np.ndarray:
        """[H,W,3], with the values as they are stored."""
        first, *others = self.channels(t)
        if first.ndim == 3:
            return first[..., :3]
        return np.stack([first, *(others or [first] * 2), np.zeros_like(first)][:3], axis=-1)

    def _plane(self, number: int) -> np.ndarray:
        plane = self.series.asarray(key=number) if self.planes is None else self.planes[number]
        return plane.astype(plane.dtype.newbyteorder("="))


def _is_stacked(axis: str) -> bool:
    return axis not in ("height", "width", "sample")
