"""What an iterative solver shows of its progress."""

from collections.abc import Callable
from functools import cached_property

from opp_bench.imaging.arrays import Image


class Iterate:
    """What a solver hands to its `callback`. Read it there, since the solver then moves on.

    Args:
        iteration: How many it has done.
        image: The result so far. Copy it to keep it.
        energy: What the solver minimises, or a function that works it out if it is asked for.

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
        self, iteration: int, image: Image, energy: float | Callable[[], float | None] | None = None
    ) -> None:
        self.iteration, self.image, self._energy = iteration, image, energy

    @cached_property
    def energy(self) -> float | None:
        return self._energy() if callable(self._energy) else self._energy


Callback = Callable[[Iterate], object] | None
