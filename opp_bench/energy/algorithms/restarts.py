"""Restarting a long primal-dual solve from the mean of its iterates, if they oscillate.

Where the solution is flat over wide areas and the data term is weak, the iterates oscillate
about it with almost no damping, and their mean is much closer to it. If they drift in one direction
instead, the mean lags behind them, so there is no restart.

Reference:
    D. Applegate, O. Hinder, H. Lu and M. Lubin, "Faster first-order primal-dual methods for linear
    programming using restarts and sharpness", Math. Program. 201, 2023.
"""

from collections.abc import Sequence

from opp_bench.energy.algorithms.moves import Watched
from opp_bench.energy.language.misfits import rms
from opp_bench.imaging.arrays import Image

FIRST_ITERATION = 1000
"""Most solves end sooner than this, and would gain nothing."""
_SAMPLES, _WINDOW_SHARE = 24, 0.3
"""A mean is of so many iterates, which span this share of the iterations before them."""
_SWINGING = 0.3
"""The iterates oscillate if u ends less than this share of its path away from where it began."""


class Restarts:
    """The restarts of a solve with these variables, which change in place. The first is u."""

    def __init__(self, variables: Sequence[Image], iteration: int) -> None:
        self._variables = variables
        self._begin(iteration)

    def _begin(self, iteration: int) -> None:
        self._sums = [each.copy(order="K") for each in self._variables]
        self._whole, self._latest = Watched(self._variables[0]), Watched(self._variables[0])
        self._count, self._path = 1, 0.0
        self._spacing = _WINDOW_SHARE * iteration / _SAMPLES
        self._due = iteration + self._spacing

    def note(self, iteration: int) -> float:
        """Take the present iterate into the mean if one is due, and restart at a window's end.

        Returns:
            The RMS of the jump that this gave u, which is 0 without a restart.
        """
        if iteration < self._due:
            return 0.0
        for total, each in zip(self._sums, self._variables, strict=True):
            total += each
        self._count, self._due = self._count + 1, self._due + self._spacing
        self._path += rms(self._latest.change())
        if self._count <= _SAMPLES:
            return 0.0
        if rms(self._whole.change()) < _SWINGING * self._path:
            for total, each in zip(self._sums, self._variables, strict=True):
                each[:] = total / self._count
        jump = rms(self._latest.change())
        self._begin(iteration)
        return jump
