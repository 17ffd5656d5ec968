"""The state that an iterative solver passes to its callback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

from opp_bench.imaging.arrays import Image


class Iterate:
    """The state of a solver, as it is passed to a `callback`.

    Read it inside the callback, since the solver overwrites its arrays afterwards.

    Args:
        iteration: The number of iterations done so far.
        image: The current estimate of the image. Copy it to keep it.
        energy: The value of the solver's objective at that image, or None if it has none. For it
            and for `image`, a function may be given, which is called only if the value is read.

    >>> import opp_bench as ob
    >>> energies = []
    >>> _ = ob.solve(
    ...     ob.Problem([[0.0, 1.0]], sigma=20),
    ...     0.25 * ob.norms.l1(ob.Differences(1)),
    ...     callback=lambda step: energies.append(step.energy),
    ... )
    >>> round(energies[-1], 3)
    0.562
    """

    def __init__(
        self,
        iteration: int,
        image: Image | Callable[[], Image],
        energy: float | Callable[[], float | None] | None = None,
    ) -> None:
        self.iteration, self._image, self._energy = iteration, image, energy

    @cached_property
    def image(self) -> Image:
        return self._image() if callable(self._image) else self._image

    @cached_property
    def energy(self) -> float | None:
        return self._energy() if callable(self._energy) else self._energy


Callback = Callable[[Iterate], object] | None

_wants_start = ContextVar("wants_start", default=False)


@contextmanager
def reporting_start() -> Iterator[None]:
    """Have the built-in solvers pass iteration 0 to their callbacks too, within the block.

    A trace needs it, but users' callbacks have been written for solvers that start at 1 or later.
    """
    token = _wants_start.set(True)
    try:
        yield
    finally:
        _wants_start.reset(token)


def report_start(callback: Callback, start: Iterate) -> None:
    """Pass a solver's iteration 0 to its callback, if `reporting_start` has asked for it."""
    if callback and _wants_start.get():
        callback(start)
