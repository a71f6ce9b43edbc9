"""`crwalk compare` and `crwalk walk`."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from crwalk.data.media.images import same_size
from crwalk.data.media.video import read_video
from crwalk.encoders.encoder import Encoder, load_encoder
from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Annotation, Benchmark
from crwalk.evaluation.loop import SCORES, evaluate
from crwalk.evaluation.scoring import find_predictions, open_benchmark, score_videos
from crwalk.report.pictures.differences import Side, draw_differences
from crwalk.report.pictures.panels import check_suffix, save
from crwalk.report.pictures.walk import draw_walks
from crwalk.runtime.errors import InputError
from crwalk.runtime.folders import check_outside
from crwalk.runtime.storage import read_record
from crwalk.settings.protocols import PAPER_PROTOCOL, find_protocol
from crwalk.settings.report import Walk

FOLDERS, PICTURE = ("first", "second"), "differences.png"
SHORT_SIDE = 480  # which the protocol's radius is meant for


def compare(
    benchmark: str,
    data: Path,
    methods: Sequence[str],
    out: Path,
    *,
    videos: int,
    protocol: str | None,
    device: str,
    overwrite: bool,
) -> tuple[Benchmark, list[Side]]:
    """Each method is an encoder, which is evaluated into `out`, or a folder of predictions."""
    if videos < 1:
        raise InputError("--videos should be 1 or more.")
    opened = open_benchmark(benchmark_class(benchmark), data)
    check_outside(out, opened.root)
    if not opened.headline:
        raise InputError(f"{opened.title} has no annotations to compare two methods on.")
    # Both are loaded first, so that a mistake in the second costs no evaluation.
    found = [_predictions_in(opened, m) or load_encoder(m, device=device) for m in methods]
    sides = []
    for method, name, source in zip(methods, FOLDERS, found, strict=True):
        if isinstance(source, Encoder):
            folder = out / name
            evaluate(benchmark, data, source, folder, protocol=protocol, overwrite=overwrite)
            rows = read_record(folder / SCORES, "scores")["results"][0]
        else:
            folder, rows = source, score_videos(opened, source)
        sides.append(Side(_label(method), rows, partial(_read_predictions, opened, folder)))
    save(draw_differences(opened, sides, videos), out / PICTURE)
    return opened, sides


def _predictions_in(data: Benchmark, method: str) -> Path | None:
    if not Path(method).is_dir():
        return None
    folder = find_predictions(data, Path(method))
    return folder if any(data.prediction_path(folder, v).exists() for v in data.videos) else None


def _read_predictions(data: Benchmark, folder: Path, video: str) -> Iterable[Annotation]:
    return data.predictions(data.prediction_path(folder, video), video)


def _label(method: str) -> str:
    """A long path keeps its end, which for a checkpoint is its run and its file."""
    return "/".join(Path(method).parts[-2:])


def walk(
    video: Path, weights: Sequence[str], request: Walk, out: Path, *, device: str, overwrite: bool
) -> None:
    check_suffix(out)
    if not video.exists():
        raise InputError(f"{video} does not exist.")
    check_outside(out, video)
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another file, or pass --overwrite.")
    encoders = [(_label(name), load_encoder(name, device=device)) for name in weights]
    protocol = find_protocol(PAPER_PROTOCOL)
    if min(next(read_video(video)).rgb().shape[:2]) > SHORT_SIDE:
        protocol = protocol.changed(size=SHORT_SIDE)
    frames = same_size((frame.rgb() for frame in read_video(video)), video)
    save(draw_walks(frames, encoders, request, protocol.propagation, protocol.knn), out)
