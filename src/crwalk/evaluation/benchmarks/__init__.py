"""The benchmarks. Each is one module with its layout and metrics, listed in `REGISTRY`."""

from importlib import import_module
from typing import TYPE_CHECKING

from crwalk.runtime.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from crwalk.evaluation.benchmarks.base import Benchmark
    from crwalk.settings.evaluation import Layout

REGISTRY = {
    "davis": "crwalk.evaluation.benchmarks.davis:Davis",
    "davis-2016": "crwalk.evaluation.benchmarks.davis_2016:Davis2016",
    "davis-test-challenge": "crwalk.evaluation.benchmarks.davis_test_challenge:DavisTestChallenge",
    "davis-test-dev": "crwalk.evaluation.benchmarks.davis_test_dev:DavisTestDev",
    "jhmdb": "crwalk.evaluation.benchmarks.jhmdb:Jhmdb",
    "tapvid": "crwalk.evaluation.benchmarks.tapvid:TapVid",
    "vip": "crwalk.evaluation.benchmarks.vip:Vip",
    "youtube-vos": "crwalk.evaluation.benchmarks.youtube_vos:YouTubeVos",
}


def benchmark_class(name: str, layout: "Layout | None" = None) -> "type[Benchmark]":
    """With a `layout`, it is one of the user's. Each is imported on first use."""
    if layout:
        from crwalk.evaluation.benchmarks.own import own_class

        return own_class(name, layout)
    if name not in REGISTRY:
        raise InputError(f"Unknown benchmark '{name}'. {did_you_mean(name, REGISTRY)}")
    module, _, kind = REGISTRY[name].partition(":")
    return getattr(import_module(module), kind)
