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
from crwalk.evaluation.benchmarks import REGISTRY
from crwalk.runtime.console import log, use_passive_waiting, without_garbage_collection
from crwalk.runtime.errors import InputError, did_you_mean

FINE_TUNING = ["preset=dense", "train.learning_rate=5e-4", "train.precision=float32"]


def train(
    videos: Path,
    /,
    *,
    out: Path,
    preset: Preset = None,
    run: str = "main",
    steps: int | None = None,
    init: str | None = None,
    changes: Changes = None,
) -> None:
    """Train an encoder on unlabelled videos. Run the same command again to resume.

    Args:
        videos: An archive of videos, or a folder with videos, folders of frames and archives.
        out: The folder to write model.safetensors to.
        run: Which of the preset's runs to train.
        steps: The number of training steps. The default is the preset's. With a constant
            schedule, a finished run goes on if it is given more.
        init: Fine-tune these weights, which may be builtin, authors or a ResNet's checkpoint.
            Without --preset, this uses the dense walk at a low learning rate.
    """
    from pydantic import ValidationError

    from crwalk.settings.params import explain, load_settings
    from crwalk.settings.target_source import pin_sources
    from crwalk.training.budget import with_budgets

    recipe = FINE_TUNING if init is not None and not preset else []
    given = overrides(preset, [*recipe, *(changes or [])])
    settings = load_settings(given, benchmarks=REGISTRY)
    if run not in settings.runs:
        raise InputError(f"The preset trains no run '{run}'. {did_you_mean(run, settings.runs)}")
    options = {key: v for key, v in {"steps": steps, "init": init}.items() if v is not None}
    try:
        runs = {run: settings.runs[run].replace(**options)}
    except ValidationError as error:
        raise InputError(explain(error)) from None
    settings = settings.model_copy(update={"runs": settings.runs | runs})
    if settings.options_of(run).budget and steps is None:
        settings = with_budgets(settings, {})
    runs = pin_sources({run: settings.runs[run]}, "runs")
    settings = settings.model_copy(update={"runs": settings.runs | runs})
    if not videos.exists():
        raise InputError(f"{videos} does not exist.")
    if settings.stand_in:
        raise InputError(f"The preset {settings.preset} trains nothing. Choose another.")
    from crwalk.training.standalone import train_on

    log.info("Preset %s.", settings.preset)
    log.info("Wrote %s.", train_on(videos, out, settings, run))


def evaluate(
    benchmark: Benchmark,
    /,
    *,
    data: Data,
    weights: Weights,
    out: Path,
    backbone: str | None = None,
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
    """Evaluate an encoder on a benchmark by label propagation.

    Args:
        out: The folder for the predictions and scores.json.
        backbone: The dotted path of your own backbone, if the weights were trained with one.
        protocol: How labels are propagated: crw (the paper's), dino, dinov3, cropmae, vfs, track,
            or a YAML file of your own. With all, the first five run together.
        temperature: Divides the similarities before the softmax over the top k.
        size: Resize frames so that their shorter side has this many pixels.
    """
    use_passive_waiting()
    from crwalk.encoders.encoder import load_encoder
    from crwalk.evaluation import loop

    with redirect_stdout(sys.stderr):  # the user's encoder may print
        encoder = load_encoder(weights, device=device, backbone=backbone) if backbone else weights
        scores = loop.evaluate(
            benchmark, data, encoder, out, protocol=protocol, context=context, topk=topk,
            radius=radius, temperature=temperature, size=size, device=device, overwrite=overwrite,
        )  # fmt: skip
    _print_scores(scores, json)


def score(benchmark: Benchmark, /, *, data: Data, predictions: Path, json: Json = False) -> None:
    """Score existing predictions against a benchmark's annotations.

    Args:
        predictions: A folder laid out as `evaluate` writes it.
    """
    from crwalk.evaluation import scoring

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
    separate_shapes: bool = False,
    soft: bool = False,
    coco: bool = False,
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
    """Track objects or points through a video, forwards and backwards from where they are given.

    Args:
        video: A video file, a multi-page image, or a folder of frames.
        out: The folder to write masks/ or points.csv to, together with overlay.mp4.
        mask: The objects to track. Give an image, a folder or stack of images, or a file from
            labelme, CVAT, COCO or napari.
        points: The points to track. Give a CSV file with the columns x and y, or a file from
            labelme, CVAT, COCO, napari, DeepLabCut, SLEAP, TrackMate or trackpy.
        frame: The number of the frame that the mask or the points belong to. Frames are numbered
            from 0.
        separate_shapes: Take labelme's shapes that share a label, and have no group_id, for
            separate objects.
        soft: Also write each object's probabilities to soft.npy.
        coco: Also write the masks to coco.json, which annotation tools can import.
        occlusion: Add the columns visible and confidence to points.csv.
        protocol: Choose track for crwalk's own method, or crw for the paper's label propagation.
        size: Downscale frames so that their shorter side is at most this many pixels. The results
            keep the video's size.
        fps: The frame rate of the overlay, if the video has none of its own.
    """
    use_passive_waiting()
    with without_garbage_collection():
        from crwalk.tracking import command

    command.track(
        video, weights, out, mask=mask, points=points, frame=frame, soft=soft, coco=coco,
        occlusion=occlusion, protocol=protocol, context=context, topk=topk, radius=radius,
        size=size, fps=fps, device=device, overwrite=overwrite, separate_shapes=separate_shapes,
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
