"""Majorisation-minimisation, for an energy E that is not convex.

At the present image uᵏ, each concave penalty and each subtracted term is replaced by its tangent,
and a saturating penalty or a robust data term by weighted squares. That gives a convex Eᵏ ≥ E with
Eᵏ(uᵏ) = E(uᵏ), so whatever lowers Eᵏ lowers E. The primal-dual method runs on Eᵏ only until E has
fallen, and that image is uᵏ⁺¹. So E never rises, and there is no step condition beyond that of
`primal_dual.py`. It ends near a local minimiser.

Reference:
    P. Ochs, A. Dosovitskiy, T. Brox and T. Pock, "On iteratively reweighted algorithms for
    nonsmooth nonconvex optimization in computer vision", SIAM J. Imaging Sci. 8(1), 2015.
"""

import math
from collections.abc import Callable

from opp_bench.energy.algorithms.data_steps import DataStep
from opp_bench.energy.algorithms.stopping import Stop, converge
from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.penalties import LINEAR

ROUND = 16
"""The number of primal-dual iterations between two evaluations of E."""
_START_TOLERANCE, _START_LIMIT = 0.02, 400
"""The stopping rule of the first, convex solve."""
_PATIENCE = 60
"""The number of rounds without a fall of E after which u counts as a minimiser."""
_STALL = 30
"""This times the tolerance is the share of E's whole fall that counts as no progress."""
_OLDEST = 60
"""The limit on a solve's age, which keeps its steps long enough to reach each new minimiser."""


class Descent:
    """The state of one descent. The image with the lowest E is `step.arrays.remembered`."""

    def __init__(self, step: DataStep, stop: Stop) -> None:
        self._step, self._stop = step, stop
        self.iterations, self.energy, self.is_settled = 0, math.inf, False
        self._history: list[tuple[int, float]] = []

    @property
    def has_iterations_left(self) -> bool:
        return self.iterations < self._stop.max_iterations

    def _round(self) -> None:
        for _ in range(ROUND // self._step.block):
            self._step.advance()
        self.iterations += ROUND

    def _majorise(self, floor: float) -> None:
        self._step.majorise(floor)
        self._step.age = min(self._step.age, _OLDEST)

    def _feasible_energy(self) -> float:
        """Return E at the present image, which is infinite if that breaks a constraint."""
        return self._step.value() if self._stop.is_feasible(self._step) else math.inf

    def start(self) -> None:
        """Minimise the energy with linear penalties, and then with less and less rounded ones.

        Without the rounding, whatever the convex solution has made flat would stay flat.
        """
        stop = Stop(_START_TOLERANCE, min(self._stop.max_iterations, _START_LIMIT))
        self.iterations, _ = converge(self._step, stop)
        terms = (each for term in self._step.energy.terms for each in term.with_inner)
        schedules = (function.penalty.floors for function in map(pixel_function, terms) if function)
        for floor in max(schedules, key=len, default=LINEAR.floors):
            if self.has_iterations_left:
                self._majorise(floor)
                self._round()

    def accept(self) -> None:
        """Take the present image as u⁰."""
        self._step.progress()
        self.energy = self._feasible_energy()

    def _has_stalled(self) -> bool:
        """Return whether the last third of the iterations have hardly lowered E.

        Pixels can keep moving between equally good values long after that.
        """
        older = (each for done, each in reversed(self._history) if 3 * done <= 2 * self.iterations)
        before, first = next(older, math.inf), self._history[0][1]
        return before - self.energy < _STALL * self._stop.tolerance * (first - self.energy)

    def lower(self) -> bool:
        """Take one step of majorisation-minimisation, and return whether E has fallen."""
        self._majorise(0)
        for _ in range(_PATIENCE):
            if not self.has_iterations_left:
                return False
            self._round()
            if (energy := self._feasible_energy()) < self.energy:
                self.energy = energy
                self._history.append((self.iterations, energy))
                self.is_settled = self._stop.is_settled(self._step) or self._has_stalled()
                return True
        self.is_settled = math.isfinite(self.energy)
        return False


def descend(step: DataStep, stop: Stop, report: Callable[[int, float], None]) -> tuple[int, bool]:
    """Iterate until u settles or E stalls. `report` gets the iterations and E after each fall.

    Returns:
        The number of primal-dual iterations, and whether it ended before `stop.max_iterations`.
    """
    descent = Descent(step, stop)
    if step.energy.start is None:
        descent.start()
    descent.accept()
    report(descent.iterations, descent.energy)
    while descent.has_iterations_left and not descent.is_settled:
        if descent.lower():
            report(descent.iterations, descent.energy)
    return descent.iterations, descent.is_settled
