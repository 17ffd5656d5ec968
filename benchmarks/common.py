"""Images, timing and printing."""

import os
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import opp_bench as ob
from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.imaging.arrays import as_image
from opp_bench.kernels.threads import thread_limit

SIGMA = 40
PAPERS_EIGHT = ["opp1p", "opp2p", "opp11", "pdvtv", "dvtv", "tgv", "bm3d", "bm3ds"]


def images(dataset: str, count: int | None) -> Iterator[ob.Image]:
    if datasets.is_named(dataset):
        fetch(dataset, limit=count)
    return (as_image(read()) for read in datasets.readers(dataset, count).values())


def noisy_problem(clean: ob.Image) -> ob.Problem:
    return ob.Problem(ob.add_noise(clean, SIGMA), SIGMA)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Pin this process, and those that it starts, to so many cores where the system allows it."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


@contextmanager
def one_core() -> Iterator[None]:
    """Pinned where the system allows it, since JAX has no dependable thread limit."""
    with on_cores(1), thread_limit(1):
        yield


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several timings."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def fewest_iterations(are_enough: Callable[[int], bool]) -> int:
    """For timing at a given accuracy, since a solver's own stop looks only now and then."""
    most = 8
    while not are_enough(most):
        most *= 2
    return bisect_left(range(most), True, 1, key=are_enough)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def ms(duration: float) -> str:
    return f"{1000 * duration:,.{0 if duration >= 0.1 else 1 if duration >= 0.001 else 2}f} ms"
