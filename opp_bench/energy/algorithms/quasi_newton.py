"""The limited-memory BFGS method, for a smooth energy E with or without a box.

From the last few moves s and changes of the gradient y, it builds an estimate H of the inverse
Hessian, and repeats

    u ← clip(u − t·H∇E(u)),

where the length t starts at 1 and shrinks until E has fallen enough. Samples at which a bound
of the box is active are left out of H∇E. Each iteration usually takes one value and gradient. If
E is not convex, it ends at a local minimiser that depends on the start. H is built up from a
multiple of the identity, or for a costly energy from the map of `preconditioner.py`.

References:
    D. Liu and J. Nocedal, "On the limited memory BFGS method for large scale optimization",
    Math. Program. 45, 1989.
    W. Hager and H. Zhang, "A new conjugate gradient method with guaranteed descent and an efficient
    line search", SIAM J. Optim. 16(1), 2005, for the test of a fall below the rounding error.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.data_scalings import scaling_for
from opp_bench.energy.algorithms.data_steps import planar_copy
from opp_bench.energy.algorithms.linearisation import Linearisation, check_finite
from opp_bench.energy.algorithms.preconditioner import Preconditioner, is_worth_it
from opp_bench.energy.algorithms.stopping import Move
from opp_bench.energy.conjugate_gradients import dot
from opp_bench.energy.language.misfits import ColourSquares, Robust, rms
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.imaging.arrays import Image
from opp_bench.problems.operators import Operator

_MEMORY = 5
_ENOUGH = 1e-4
"""The share of the fall that the slope promises which a step must achieve (Armijo's condition)."""
_VALUE_ERROR = 1e-6
"""The relative rounding error of E."""
_FIRST_MOVE, _LONGEST_MOVE, _SHORTEST_MOVE = 0.01, 0.25, 1e-9
"""The RMS of a step without an estimate of the Hessian, and the limits on any step."""
_FLAT = 1e-5
_LEAST_ITERATIONS = 15
"""The fewest iterations of a preconditioned solve of any task but denoising.

While the preconditioner learns the energy, a step or two can be short and leave a small gradient,
although what the operator loses is far from restored. Until then, those are all that a test sees.
"""
_LEAST_ERROR = 0.01
"""The smallest estimate of the error that any tightening leads to."""


class _Point(NamedTuple):
    """An image with what is known of E there."""

    image: Image
    value: float
    gradient: Image
    residual: float
    """The RMS of Ku − g."""
    terms_norm: float
    """The RMS of the terms' gradient, which that of the data term balances at a minimiser."""


class QuasiNewton:
    """One solve. It has the members that `stopping.py` needs.

    Args:
        operator, observed: K and g, as the back end has adopted them.
        energy, start, backend: As for `PrimalDual`.
    """

    block = 1
    radius = excess = refit_error = strength = 0.0

    def __init__(
        self,
        operator: Operator,
        observed: Image,
        energy: Regularizer,
        start: Image,
        backend: type[Backend],
    ) -> None:
        self.operator, self.observed, self.energy = operator, planar_copy(observed), energy
        self._smallest_residual = 0.02 if operator.task == "denoise" else 0.05
        self._data = energy.data or DataTerm()
        weights = self._data.weight * self._data.weights_for(observed.shape)
        self._weights = np.asarray(weights, np.float32, like=self.observed)
        self._terms = Linearisation(energy.terms, start.shape, backend)
        self._pairs: deque[tuple[Image, Image, float]] = deque(maxlen=_MEMORY)
        self._add_and_dot = backend.add_and_dot
        self._scale = 1.0
        """The multiple of the identity from which H is built, if there is no preconditioner."""
        self._preconditioner, self._iterations_due = None, 0
        if is_worth_it(energy.terms):
            scaling = scaling_for(operator, self.observed, self._weights)
            self._preconditioner = Preconditioner(backend, scaling)
            self._iterations_due = 0 if operator.task == "denoise" else _LEAST_ITERATIONS
        self._point = self._evaluated(planar_copy(start))
        check_finite(self._point.value, self._point.gradient)
        self._least_norm = 1e-3 * rms(self._point.gradient)
        self._remembered, self.is_stuck = self.image, False

    @property
    def image(self) -> Image:
        return self._point.image

    def value(self) -> float:
        """Return E at the present image."""
        return self._point.value

    def preconditioned(self, gradient: Image) -> Image:
        """Return the gradient times the preconditioner, or a copy of it if there is none."""
        if self._preconditioner and self._pairs:
            return self._preconditioner(gradient)
        return np.copy(gradient)

    def _evaluated(self, image: Image) -> _Point:
        """Return the point of this image, which is first clipped to the box in place."""
        if self.energy.box:
            np.clip(image, *self.energy.box, out=image)
        return self._point_of(image)

    def gradient_change(self, move: Image) -> Image:
        """Return ∇E(u + move) − ∇E(u), without regard to the box."""
        change = self._point_of(self.image + move).gradient
        change -= self._point.gradient
        return change

    def _point_of(self, image: Image) -> _Point:
        value, of_terms = self._terms.at(image)
        predicted, misfit = self.operator.apply(image), self._data.misfit
        residual = predicted - self.observed
        pull: Image = residual * self._weights
        if isinstance(misfit, ColourSquares):
            pull = misfit.gradient(pull)
        if isinstance(misfit, Robust):
            pull *= misfit.weights(residual)
            value += self._data.value(predicted, self.observed)
        else:
            value += dot(pull, residual) / 2
        gradient = np.add(of_terms, self.operator.adjoint(pull), out=np.empty_like(image))
        return _Point(image, value, gradient, rms(residual), rms(of_terms))

    def free(self) -> Any:
        """Return whether no bound of the box is active at each sample, or None without a box."""
        if not self.energy.box:
            return None
        (low, high), (image, _, gradient, *_) = np.array(self.energy.box, np.float32), self._point
        return np.where(gradient > 0, image > low, image < high)

    def _direction(self) -> Image:
        """Return −H∇E, by the two-loop recursion."""
        free, direction = self.free(), -self._point.gradient
        shares: list[float] = []
        if free is not None:
            direction *= free
        if not self._pairs:
            return direction
        # Each step also takes the inner product that the next one needs.
        moves, changes, curvatures = zip(*self._pairs, strict=True)
        product = dot(moves[-1], direction)
        for k in reversed(range(len(moves))):
            shares.insert(0, product / curvatures[k])
            following = moves[k - 1] if k else changes[0]
            product = self._add_and_dot(direction, -shares[0], changes[k], following)
        if self._preconditioner:
            direction = self._preconditioner(direction)
            product = dot(changes[0], direction)
        else:
            direction *= self._scale
            product *= self._scale
        for k, following in enumerate((*changes[1:], direction)):
            factor = shares[k] - product / curvatures[k]
            product = self._add_and_dot(direction, factor, moves[k], following)
        if free is not None:
            direction *= free
        return direction

    def _search(self, direction: Image) -> tuple[_Point, Image] | None:
        """Return a point along the direction where E is lower and the move to it, or None."""
        here, size = self._point, rms(direction)
        length = min(1, _LONGEST_MOVE / size) if self._pairs and size else _FIRST_MOVE / (size or 1)
        while length * size > _SHORTEST_MOVE:
            new = self._evaluated(here.image + length * direction)
            move = new.image - here.image
            slope, rise = dot(here.gradient, move), new.value - here.value
            is_finite = math.isfinite(rise + new.terms_norm)
            if slope < 0 and is_finite:
                if rise <= _ENOUGH * slope:
                    return new, move
                # Where rounding hides the fall, the slopes at both ends show it.
                is_level = rise <= _VALUE_ERROR * abs(here.value)
                if is_level and dot(new.gradient, move) <= -0.8 * slope:
                    return new, move
            lowest = -slope / (2 * (rise - slope)) if slope < 0 and is_finite else 0
            length *= min(max(lowest, 0.1), 0.5)  # That is the minimum of the fitted parabola.
        return None

    def advance(self) -> None:
        """Take one iteration. If not even the gradient leads downhill, set `is_stuck`."""
        self._iterations_due -= 1
        while not (found := self._search(self._direction())):
            if not self._pairs:
                self.is_stuck = True
                return
            self._pairs.clear()
        (new, move), change = found, found[0].gradient - self._point.gradient
        if (free := self.free()) is not None:
            change *= free
        # A pair without positive curvature would make H indefinite.
        if (curvature := dot(move, change)) > 1e-12 * (stiffness := dot(change, change)) > 0:
            self._pairs.append((move, change, curvature))
            self._scale = curvature / stiffness
            if self._preconditioner:
                self._preconditioner.fit(move, change)
        elif self._pairs:
            self._pairs.popleft()
        self._point = new

    def progress(self, tightening: float = 1.0) -> tuple[float, float]:
        """Do what `Solve.progress` states. The RMS of Ku − g stands in for the error."""
        moved, self._remembered = rms(self.image - self._remembered), self.image
        residual = max(self._point.residual, self._smallest_residual)
        return max(tightening * residual, _LEAST_ERROR), moved

    @staticmethod
    def distance_left(moves: Sequence[Move]) -> float:
        """Return the last move. The moves of this method vary too much to extrapolate them."""
        return moves[-1].length

    def imbalance(self) -> float:
        """Return the RMS of the gradient of E inside the box, relative to that of the terms.

        It is infinite while it is too early to tell; see `_LEAST_ITERATIONS`.
        """
        free, gradient = self.free(), self._point.gradient
        net = rms(gradient if free is None else gradient * free)
        # On a flat image both gradients can be mere rounding errors, whose ratio means nothing.
        if net <= _FLAT * self._data.weight and rms(self.image - self.image[:1, :1]) <= _FLAT:
            return 0.0
        if self._iterations_due > 0 and not self.is_stuck:
            return math.inf
        return net / max(self._point.terms_norm, self._least_norm, 1e-30)
