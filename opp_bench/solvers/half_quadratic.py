"""The paper's general energy, by half-quadratic majorisation and minimisation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial as bind
from itertools import islice
from typing import NamedTuple

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import COUPLING
from opp_bench.problems.linear_map import LinearMap
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.compiler.primal_dual import rms
from opp_bench.solvers.conjugate_gradients import conjugate_gradients
from opp_bench.solvers.language.maps import ColourTransform, partial, planar_zeros

_INNER_STEPS = 25


class Order(NamedTuple):
    """The weights and exponents of one order of derivatives.

    Args:
        alpha: The weight of the channels' own derivatives.
        beta: That of their differences' derivatives.
        p: The exponent that goes with alpha.
        q: The one that goes with beta.

    >>> Order(0.1, 0.2, 0.8, 1).beta
    0.2
    """

    alpha: float
    beta: float
    p: float
    q: float


@dataclass(frozen=True)
class _Penalty:
    """weight/exponent · Σ |Lu − offset|^exponent."""

    operator: LinearMap
    weight: float
    exponent: float
    offset: Image | float = 0.0

    def squares(self, u: Image, epsilon: float) -> Image:
        return np.square(self.operator.apply(u) - self.offset) + epsilon**2


class Energy:
    """E(u) = 1/s ‖Ku − g‖ₛˢ + Σₘ (αₘ/pₘ ‖Dᵐu‖^pₘ + βₘ/qₘ ‖DᵐC₁u‖^qₘ), with |t| = √(t² + ε²).

    Args:
        problem: It holds K and g.
        orders: The weights and exponents, from the first order up.
        s: The exponent of the data term.

    >>> problem = Problem([[0.0, 1.0]], sigma=20)
    >>> Energy(problem, [Order(0.5, 0, 1, 1)], s=2).value(problem.observed, epsilon=0)
    1.5
    """

    def __init__(self, problem: Problem, orders: Sequence[Order], s: float) -> None:
        operator, coupling = problem.operator.unbounded(), ColourTransform(COUPLING)
        self._data = _Penalty(LinearMap(operator.apply, operator.adjoint), 1, s, problem.observed)
        self._penalties = [self._data]
        for m, (alpha, beta, p, q) in enumerate(orders, 1):
            for down in range(m + 1):
                along = bind(partial, across=m - down, down=down)
                derivative = LinearMap(along, bind(along, adjoint=True), 2.0**m)
                # Mixed derivatives commute, so each is counted once for every ordering.
                copies = math.comb(m, down)
                if alpha:
                    self._penalties.append(_Penalty(derivative, copies * alpha, p))
                if beta:
                    self._penalties.append(_Penalty(derivative @ coupling, copies * beta, q))

    def value(self, u: Image, epsilon: float) -> float:
        """E(u)."""
        return sum(
            each.weight
            / each.exponent
            * float((each.squares(u, epsilon) ** (each.exponent / 2)).sum())
            for each in self._penalties
        )

    def descend(self, u: Image, epsilon: float) -> Iterator[Image]:
        """Yield iterates whose energy never rises.

        t² ↦ (t² + ε²)^(p/2) is concave, so its tangent at the last iterate lies above it.
        Conjugate gradients, started at that iterate, can only lower the resulting quadratic.
        """
        while True:
            u = self._lower_majoriser(u, epsilon)
            yield u

    def _lower_majoriser(self, u: Image, epsilon: float) -> Image:
        terms = [
            (each.operator, each.weight * each.squares(u, epsilon) ** (each.exponent / 2 - 1))
            for each in self._penalties
        ]

        def apply(x: Image) -> Image:
            result = np.zeros_like(x)
            for operator, weights in terms:
                result += operator.adjoint(weights * operator.apply(x))
            return result

        (blur, data_weights), *others = terms
        # Roughly the diagonal: every weight acts on its pixel and on the ones after it.
        spread = np.zeros_like(u)
        for operator, weights in others:
            spread += (operator.norm or 1) ** 2 / 4 * weights
        diagonal = np.abs(blur.adjoint(data_weights)) + spread + 1e-12
        diagonal[1:] += spread[:-1] / 2
        diagonal[:, 1:] += spread[:, :-1] / 2
        target = blur.adjoint(data_weights * self._data.offset)
        return conjugate_gradients(apply, target, u, 0.1, _INNER_STEPS, lambda r: r / diagonal)


def minimise(
    problem: Problem,
    orders: Sequence[Order],
    s: float,
    epsilon: float,
    tolerance: float,
    max_iterations: int,
) -> Solution:
    """Minimise `Energy`.

    Args:
        problem: It holds K and g.
        orders: Those of the first derivatives, the second, and so on.
        s: The exponent of the data term.
        epsilon: How far each magnitude is smoothed at 0.
        tolerance: It stops when an iteration moves u by less than this (RMS).
        max_iterations: When it gives up.

    >>> problem = Problem([[0.0, 1.0]], sigma=20)
    >>> solution = minimise(problem, [Order(0.25, 0, 1, 1)], 2, 1e-3, 1e-5, 99)
    >>> solution.image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    operator, energy = problem.operator.unbounded(), Energy(problem, orders, s)
    start = operator.first_guess(problem.observed)
    u = planar_zeros(start.shape, np.float64)
    u[:] = start
    # Exact zeros of Ku − g or Du get huge weights and stick, so start from a smoother energy.
    for rounder in (0.1, 0.01):
        if rounder > epsilon:
            *_, u = islice(energy.descend(u, rounder), 3)
    for done, improved in enumerate(islice(energy.descend(u, epsilon), max_iterations), 1):
        change, u = rms(improved - u), improved
        if change <= tolerance:
            return Solution(operator.crop(u), done)
    return Solution(operator.crop(u), max_iterations, converged=False)
