"""The function that each rule calls."""

from crwalk.pipeline.stages.curve import shorten_log
from crwalk.pipeline.stages.download import (
    download,
    download_benchmark,
    download_replacements,
    fetch_hub_models,
)
from crwalk.pipeline.stages.evaluate import evaluate
from crwalk.pipeline.stages.example import draw_example
from crwalk.pipeline.stages.generate import generate
from crwalk.pipeline.stages.report import report
from crwalk.pipeline.stages.resample import resample
from crwalk.pipeline.stages.train import train

__all__ = [
    "download",
    "download_benchmark",
    "download_replacements",
    "draw_example",
    "evaluate",
    "fetch_hub_models",
    "generate",
    "report",
    "resample",
    "shorten_log",
    "train",
]
