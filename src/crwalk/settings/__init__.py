"""The schema of `params.yaml`, which explains each setting. Defaults are the paper's."""

from crwalk.settings.evaluation import (
    BENCHMARKS,
    MAIN_BENCHMARK,
    Adapt,
    Evaluate,
    KnnConfig,
    Layout,
    SweepConfig,
)
from crwalk.settings.fields import Section
from crwalk.settings.preset import Compute, Settings
from crwalk.settings.sources import Dataset, Download, Synthetic
from crwalk.settings.target import Target
from crwalk.settings.training import STRIDE, Network, Shards, Train

__all__ = [
    "BENCHMARKS",
    "MAIN_BENCHMARK",
    "STRIDE",
    "Adapt",
    "Compute",
    "Dataset",
    "Download",
    "Evaluate",
    "KnnConfig",
    "Layout",
    "Network",
    "Section",
    "Settings",
    "Shards",
    "SweepConfig",
    "Synthetic",
    "Target",
    "Train",
]
