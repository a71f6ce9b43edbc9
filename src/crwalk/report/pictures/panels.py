"""Show one frame in a panel of a figure, and save the figure."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from crwalk.data.media.images import Pixels, resize
from crwalk.data.media.overlay import draw_mask, draw_points
from crwalk.evaluation.benchmarks.base import Annotation, Benchmark, MaskBenchmark
from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import atomic

HEIGHT, DPI = 240, 150  # of a frame in pixels, and of a figure
WIDTH = 11  # of a figure, in inches
SUFFIXES = (".png", ".jpg", ".pdf")

# A $ in a user's label is a dollar sign.
in_style = rc_context({"text.parse_math": False, "font.size": 9, "axes.titlesize": 9})


def in_grey(frame: Pixels) -> Pixels:
    """Small, and in grey so that the only colours are those that are drawn on it."""
    width = round(frame.shape[1] * HEIGHT / len(frame))
    return np.array(Image.fromarray(resize(frame, HEIGHT, width)).convert("L").convert("RGB"))


def with_labels(data: Benchmark, frame: Pixels, labels: Annotation) -> Pixels:
    if isinstance(data, MaskBenchmark):
        return draw_mask(in_grey(frame), labels)
    return draw_points(in_grey(frame), labels[:, :2], HEIGHT / len(frame))


def show(axes: Axes, pixels: Pixels, title: str) -> None:
    axes.imshow(pixels)
    axes.set(xticks=[], yticks=[], title=title, frame_on=False)


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} should end in one of {', '.join(SUFFIXES)}.")


def save(figure: Figure, path: Path, comment: str = "") -> None:
    """Only a JPEG file holds `comment`."""
    suffix = path.suffix.lower()[1:]
    jpeg = {"pil_kwargs": {"quality": 92, "subsampling": 0, "comment": comment}}
    with atomic(path) as temporary:
        options = jpeg if suffix == "jpg" else {}
        figure.savefig(temporary, format=suffix, dpi=DPI, **options)  # type: ignore[arg-type]
