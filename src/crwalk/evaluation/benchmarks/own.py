"""A benchmark of the user's: a known layout, or a subclass, under a name of its own."""

import inspect
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from crwalk.evaluation.benchmarks import benchmark_class
from crwalk.evaluation.benchmarks.base import Benchmark, count_videos
from crwalk.runtime.errors import TargetError
from crwalk.settings.evaluation import Layout
from crwalk.settings.instantiate import bind, locate, own_code
from crwalk.settings.target import Target


@cache
def own_class(name: str, layout: Layout) -> type[Benchmark]:
    setting = f"benchmarks.{name}"
    base = _subclass(layout, setting) if isinstance(layout, Target) else benchmark_class(layout)

    class Own(base):  # type: ignore[misc, valid-type]
        def __init__(self, folder: Path, limit: int | None = None) -> None:
            if not isinstance(layout, Target):
                super().__init__(folder, limit)
                return
            _, positional, named = bind(layout, setting, folder, limit)
            with own_code(layout, setting):
                super().__init__(folder, limit, *positional, **named)

        @classmethod
        def describe(cls, videos: Sequence[str], synthetic: bool) -> str:
            return f"{name}, {count_videos(len(videos), synthetic)}"

    Own.name, Own.title, Own.layout, Own.layout_title = name, name, layout, base.title
    Own.official, Own.variants = frozenset(), ()
    return Own


def _subclass(target: Target, setting: str) -> type[Benchmark]:
    found = locate(target, setting)
    if not (isinstance(found, type) and issubclass(found, Benchmark)):
        raise TargetError(f"{setting}: {target.name} should be a subclass of crwalk.DavisLayout.")
    if inspect.isabstract(found):
        lacking = ", ".join(sorted(found.__abstractmethods__))
        raise TargetError(f"{setting}: {target.name} lacks the methods {lacking}.")
    bind(target, setting, Path(), None)
    return found
