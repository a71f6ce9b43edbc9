"""Benchmarks: each is one module, with its layout, protocol and score, and one line below."""

from importlib import import_module
from typing import TYPE_CHECKING

from crwalk.runtime.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from crwalk.benchmarks.base import Benchmark

LISTED = {
    "davis": "davis:Davis",
    "davis-2016": "davis_2016:Davis2016",
    "davis-test-dev": "davis_test_dev:DavisTestDev",
    "jhmdb": "jhmdb:Jhmdb",
    "tapvid": "tapvid:TapVid",
    "vip": "vip:Vip",
}


def kind_of(name: str) -> "type[Benchmark]":
    """Imported on first use, so that reading the settings loads none."""
    if name not in LISTED:
        raise InputError(f"Unknown benchmark '{name}'. {did_you_mean(name, LISTED)}")
    module, _, kind = LISTED[name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), kind)
