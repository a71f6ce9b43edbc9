"""The benchmarks. Each is one module with its layout and metrics, listed in `REGISTRY`."""

from importlib import import_module
from typing import TYPE_CHECKING

from crwalk.runtime.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from crwalk.benchmarks.base import Benchmark

REGISTRY = {
    "davis": "crwalk.benchmarks.davis:Davis",
    "davis-2016": "crwalk.benchmarks.davis_2016:Davis2016",
    "davis-test-challenge": "crwalk.benchmarks.davis_test_challenge:DavisTestChallenge",
    "davis-test-dev": "crwalk.benchmarks.davis_test_dev:DavisTestDev",
    "jhmdb": "crwalk.benchmarks.jhmdb:Jhmdb",
    "tapvid": "crwalk.benchmarks.tapvid:TapVid",
    "vip": "crwalk.benchmarks.vip:Vip",
}


def benchmark_class(name: str) -> "type[Benchmark]":
    """Imported on first use, so that reading the settings loads none."""
    if name not in REGISTRY:
        raise InputError(f"Unknown benchmark '{name}'. {did_you_mean(name, REGISTRY)}")
    module, _, kind = REGISTRY[name].partition(":")
    return getattr(import_module(module), kind)
