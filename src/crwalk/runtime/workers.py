"""Decode, score and write in threads, so that the caller keeps its device busy."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, count, islice, takewhile
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

AHEAD = 8  # items under way at a time, which bounds the memory


def in_workers(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int = AHEAD
) -> Iterator[Result]:
    """As `map`. The items are drawn in the caller's thread, before their results are asked for."""
    pool, pending = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, drawn in a thread of their own."""
    left = iter(items)
    drawn = in_workers(lambda _: list(islice(left, 1)), count(), threads=1)
    return chain.from_iterable(takewhile(bool, drawn))


@contextmanager
def in_background() -> Iterator[Callable[..., None]]:
    """Yields `start(work, *arguments)`. The block ends when all are done, or with their error."""
    pending = deque[Future[None]]()

    def start(work: Callable[..., None], *arguments: Any) -> None:
        pending.append(pool.submit(work, *arguments))
        if len(pending) > AHEAD:
            pending.popleft().result()

    with ThreadPoolExecutor(AHEAD) as pool:
        yield start
        for future in pending:
            future.result()
