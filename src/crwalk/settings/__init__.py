"""The schema of `params.yaml`, which explains each setting. Defaults are the paper's."""

from crwalk.settings.evaluation import BENCHMARKS, Adapt, Evaluate, KnnConfig, SweepConfig
from crwalk.settings.fields import Section
from crwalk.settings.preset import Compute, Settings
from crwalk.settings.sources import Dataset, Download, Synthetic
from crwalk.settings.training import STRIDE, Network, Shards, Train

__all__ = [
    "BENCHMARKS",
    "STRIDE",
    "Adapt",
    "Compute",
    "Dataset",
    "Download",
    "Evaluate",
    "KnnConfig",
    "Network",
    "Section",
    "Settings",
    "Shards",
    "SweepConfig",
    "Synthetic",
    "Train",
]
