"""Telling the `opp-bench` command from a user's program that has imported the package.

Only in its own process may opp-bench tune the garbage collector, or fork.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_own = ContextVar("is_own_process", default=False)
_ALLOCATIONS_PER_COLLECTION = 200_000


@contextmanager
def claimed() -> Iterator[None]:
    """Declare that this process does nothing during the block but make a run or a report."""
    token, thresholds = is_own.set(True), gc.get_threshold()
    # Imports and plots make many objects and little garbage, so frequent collections are wasted.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        is_own.reset(token)
