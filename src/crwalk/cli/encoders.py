"""The commands that train, score and use an encoder."""

import json as json_module
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from crwalk.cli.options import (
    CONTEXT,
    RADIUS,
    TOPK,
    Benchmark,
    Changes,
    Data,
    Device,
    Json,
    Overwrite,
    Preset,
    Weights,
    overrides,
)
from crwalk.runtime.console import let_threads_sleep, log
from crwalk.runtime.errors import InputError


def train(
    videos: Path,
    /,
    *,
    out: Path,
    preset: Preset = None,
    steps: int | None = None,
    changes: Changes = None,
) -> None:
    """Train an encoder. The same command again resumes.

    Args:
        videos: A folder of videos or of frame folders, or an archive of them.
        out: The folder for model.safetensors.
        steps: How many updates, in place of the preset's number.
    """
    from crwalk.data.fingerprints import fingerprint
    from crwalk.settings.params import load_settings

    more = [] if steps is None else [f"runs.main.steps={steps}"]
    settings = load_settings(overrides(preset, [*(changes or []), *more]))
    if not videos.exists():
        raise InputError(f"{videos} does not exist.")
    if settings.stand_in:
        raise InputError(f"The preset {settings.preset} trains nothing. Choose another.")
    from crwalk.training.standalone import train_on

    log.info("Preset %s.", settings.preset)
    log.info("Wrote %s.", train_on(videos, fingerprint(videos), out, settings))


def evaluate(
    benchmark: Benchmark,
    /,
    *,
    data: Data,
    weights: Weights,
    out: Path,
    protocol: str | None = None,
    context: Annotated[int | None, CONTEXT] = None,
    topk: Annotated[int | None, TOPK] = None,
    radius: Annotated[float | None, RADIUS] = None,
    temperature: float | None = None,
    size: int | None = None,
    device: Device = "auto",
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Propagate labels over a benchmark, and score them.

    Args:
        out: The folder for the predictions and scores.json.
        protocol: crw (the paper's), dino, dinov3, cropmae, vfs, all, track, or a YAML file.
        temperature: Divides the similarities before the softmax over the top k.
        size: The short side of the encoder's input, in pixels.
    """
    let_threads_sleep()
    from crwalk.benchmarks import evaluation

    with redirect_stdout(sys.stderr):  # the user's encoder may print
        scores = evaluation.evaluate(
            benchmark, data, weights, out, protocol=protocol, context=context, topk=topk,
            radius=radius, temperature=temperature, size=size, device=device, overwrite=overwrite,
        )  # fmt: skip
    _print_scores(scores, json)


def score(benchmark: Benchmark, /, *, data: Data, predictions: Path, json: Json = False) -> None:
    """Score predictions against a benchmark.

    Args:
        predictions: A folder laid out as `evaluate` writes it.
    """
    from crwalk.benchmarks import scoring

    _print_scores(scoring.score(benchmark, data, predictions), json)


def track(
    video: Path,
    /,
    *,
    weights: Weights = "builtin",
    out: Path,
    mask: Path | None = None,
    points: Path | None = None,
    frame: int | None = None,
    soft: bool = False,
    occlusion: bool = False,
    protocol: str = "track",
    context: Annotated[int | None, CONTEXT] = None,
    topk: Annotated[int | None, TOPK] = None,
    radius: Annotated[float | None, RADIUS] = None,
    size: int = 480,
    fps: float = 24,
    device: Device = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Follow a mask or points through a video, both ways.

    Args:
        video: A video file, a stack of pictures, or a folder of frames.
        out: The folder for masks/ or points.csv, and overlay.mp4.
        mask: A picture of the objects, or a folder of them named by frame number.
        points: A CSV file with x and y in pixels, and optionally id and frame.
        frame: The frame that the mask or the points are given in; by default the first, 0.
        soft: Also write each object's probability, as soft.npy.
        occlusion: Add visible and confidence to points.csv.
        protocol: track, or crw for the paper's propagation.
        size: A longer short side is shrunk to this for the work. Results keep the video's size.
        fps: The overlay's speed, where the frames have no times.
    """
    let_threads_sleep()
    from crwalk.tracking import command

    command.track(
        video, weights, out, mask=mask, points=points, frame=frame, soft=soft, occlusion=occlusion,
        protocol=protocol, context=context, topk=topk, radius=radius, size=size, fps=fps,
        device=device, overwrite=overwrite,
    )  # fmt: skip
    log.info("Wrote %s.", out)


def _print_scores(scores: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json_module.dumps(scores, indent=1))
        return
    first, *others = columns = [scores] if "global" in scores else list(scores.values())
    if not first["global"]:
        return
    named = f", protocol {first['protocol']}" if "protocol" in first and not others else ""
    print(f"{first['data']}{named}, in percent")
    widths = [max(5, len(column["protocol"])) if others else 5 for column in columns]
    if others:
        print(f"{'protocol':<16}" + "  ".join(column["protocol"].rjust(5) for column in columns))
    for name in first["global"]:
        cells = (f"{100 * c['global'][name]:{w}.1f}" for c, w in zip(columns, widths, strict=True))
        print(f"{name:<16}" + "  ".join(cells))
