"""Sharing the patches of a batch among threads, so that the result does not depend on them."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from opp_bench.kernels.threads import thread_limit

Map = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
"""A function that applies a function to each item, and returns the results in order."""


@contextmanager
def threads(count: int) -> Iterator[Map]:
    """Yield a `Map` that works on `count` threads. A solve within it uses only its own thread."""
    pool = ThreadPoolExecutor(count)

    def for_each(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        def alone(item: Any) -> Any:
            with thread_limit(1):
                return work(item)

        return list((pool.map if count > 1 else map)(alone, items))

    try:
        yield for_each
    finally:
        pool.shutdown(cancel_futures=True)
