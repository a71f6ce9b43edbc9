"""Run numba's kernels on as many threads as torch has."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

Share = TypeVar("Share")
Result = TypeVar("Result")


def parallel_map(work: Callable[[Share], Result], shares: Sequence[Share]) -> list[Result]:
    """Results come in any order. The caller works too: a new thread may wait long for a core."""
    left, helpers = iter(shares), min(len(shares), torch.get_num_threads()) - 1

    def take() -> list[Result]:
        return [work(share) for share in left]

    helping = [_pool(os.getpid()).submit(take) for _ in range(helpers)]
    return take() + [result for future in helping for result in future.result()]


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(32, os.cpu_count() or 1))
