"""The commands that draw what an encoder does."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from crwalk.cli.options import Benchmark, Data, Device, Overwrite
from crwalk.runtime.console import log, use_passive_waiting
from crwalk.runtime.errors import InputError


def compare(
    benchmark: Benchmark,
    first: str,
    second: str,
    /,
    *,
    data: Data,
    out: Path,
    videos: int = 3,
    protocol: str | None = None,
    device: Device = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Score two methods on a benchmark, and draw the videos on which they differ most.

    Args:
        first: An encoder, as for --weights of evaluate, or a folder of predictions.
        second: Another encoder or folder.
        out: The folder for differences.png, and for each encoder's predictions and scores.
        videos: How many videos to draw.
        protocol: How the encoders' labels are propagated, as for evaluate.
    """
    if protocol == "all":
        raise InputError("Choose one protocol to compare under.")
    use_passive_waiting()
    from crwalk.evaluation.scoring import describe_scored
    from crwalk.report.pictures import commands

    with redirect_stdout(sys.stderr):  # the user's encoder may print
        opened, sides = commands.compare(
            benchmark, data, (first, second), out,
            videos=videos, protocol=protocol, device=device, overwrite=overwrite,
        )  # fmt: skip
    print(f"{describe_scored(opened, sides[0].rows)}, {opened.headline} in percent")
    for side in sides:
        print(f"{100 * opened.summarise(side.rows)[opened.headline]:5.1f}  {side.label}")
    log.info("Wrote %s.", out / commands.PICTURE)


def walk(
    video: Path,
    /,
    *weights: str,
    point: tuple[float, float],
    out: Path,
    frame: int = 0,
    steps: int = 12,
    device: Device = "auto",
    overwrite: bool = False,
) -> None:
    """Draw where a random walk from one point goes in the following frames.

    Args:
        video: A video file, a multi-page image, or a folder of frames.
        weights: The encoders, each as for --weights of evaluate. Each gets a row of the picture.
            The default is builtin.
        point: Where the walk starts, as x and y in pixels.
        out: The picture to write, which ends in .png, .jpg or .pdf.
        frame: The number of the frame that the point lies in. Frames are numbered from 0.
        steps: How many frames to walk through.
        overwrite: Replace the picture if it exists.
    """
    from pydantic import ValidationError

    from crwalk.settings.params import explain
    from crwalk.settings.report import Walk

    try:
        request = Walk(video=video.resolve().name, point=point, frame=frame, steps=steps)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    use_passive_waiting()
    from crwalk.report.pictures import commands

    commands.walk(video, weights or ["builtin"], request, out, device=device, overwrite=overwrite)
    log.info("Wrote %s.", out)
