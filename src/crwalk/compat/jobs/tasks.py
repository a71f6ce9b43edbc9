"""The functions that the rules call."""

from crwalk.pipeline.tasks import (
    download,
    download_benchmark,
    download_replacements,
    draw_example,
    evaluate,
    generate,
    report,
    resample,
    shorten_log,
    train,
)

__all__ = [
    "download",
    "download_benchmark",
    "download_replacements",
    "draw_example",
    "evaluate",
    "generate",
    "report",
    "resample",
    "shorten_log",
    "train",
]
