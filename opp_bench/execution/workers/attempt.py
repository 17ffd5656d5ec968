"""Calling a plug-in once, whatever it does."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from opp_bench.errors import InputError, UnavailableError
from opp_bench.execution.batch import OK, UNAVAILABLE
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.plugins.loading import describe


class Attempt(NamedTuple):
    result: Any
    seconds: float = 0.0
    status: str = OK


@contextmanager
def seeded() -> Iterator[None]:
    """The common random generators start afresh, and go on afterwards as if nothing had drawn."""
    before = random.getstate(), np.random.get_state()
    random.seed(0)
    np.random.seed(0)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])


def failure(error: BaseException) -> str:
    if isinstance(error, UnavailableError):
        return f"{UNAVAILABLE}: {error}"
    return f"failed: {error if isinstance(error, InputError) else describe(error)}"


def attempt(solve: Callable[[], object]) -> Attempt:
    try:
        with seeded():
            start = clock.now()
            return Attempt(solve(), clock.now() - start)
    except BaseException as error:  # SystemExit too
        return Attempt(None, status=failure(error))
