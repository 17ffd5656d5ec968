"""Telling whether a method has minimised a stated energy, however deep in its own code.

The score of such a trial depends a little on where the library's solver stops.
"""

from collections.abc import Iterator
from contextlib import contextmanager

_open: list[list[bool]] = []


def note(is_convex: bool) -> None:
    """Record one solve in every `logged` block that is open."""
    for solves in _open:
        solves.append(is_convex)


@contextmanager
def logged() -> Iterator[list[bool]]:
    """Yield a list that tells, for each solve in the block, whether its energy was convex."""
    _open.append(solves := list[bool]())
    try:
        yield solves
    finally:
        _open.pop()
