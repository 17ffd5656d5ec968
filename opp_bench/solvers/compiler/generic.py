"""The primal-dual method for any `Regularizer`, in NumPy."""

from functools import partial
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.planes import blank_planes, image_view
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.compiler import convex
from opp_bench.solvers.compiler.primal_dual import (
    FIELD_DUAL_STEP,
    FIELD_SCHEDULE,
    FIELD_STEP,
    Schedule,
    Step,
    minimise,
    norm_squared_with_field,
)
from opp_bench.solvers.language import norms
from opp_bench.solvers.language.maps import Differences
from opp_bench.solvers.language.terms import Regularizer, Term


class _Dual:
    """One term's dual variable, and its auxiliary field if it has one."""

    def __init__(self, term: Term, start: Image) -> None:
        self.term, self.norm = term, term.operator.norm_on(start.shape)
        self.value = np.zeros_like(term.operator.apply(start))
        self.norm_squared = self.norm**2
        self._inner = _Dual(term.inner, self.value) if term.inner else None
        if self._inner:
            self._field = np.zeros_like(self.value)
            self.norm_squared = norm_squared_with_field(self.norm_squared, self._inner.norm_squared)

    def force(self) -> Image:
        return self.term.operator.adjoint(self.value)

    def ascend(self, ahead: Image, tau: float, sigma: float, rho: float) -> None:
        argument = self.term.operator.apply(ahead)
        if self._inner:
            move = FIELD_STEP * tau * (self.value - self._inner.force())
            field_ahead = self._field + 2 * move
            self._field += rho * move
            self._inner.ascend(field_ahead, tau, FIELD_DUAL_STEP * sigma, rho)
            argument = argument - field_ahead
        moved = self.term.norm.dual_step(self.value + sigma * argument, self.term.weight, sigma)
        self.value += rho * (moved - self.value)


class GenericSplitting:
    """One dual variable for each term, with a step that suits the term's weight."""

    def __init__(self, start: Image, terms: list[Term]) -> None:
        height, width, _ = start.shape
        self.planes = blank_planes(9, height, width)
        self.image, self.extrapolated, self.pull = (
            image_view(three, width) for three in np.split(self.planes, 3)
        )
        self.image[:] = start
        self._duals = [_Dual(term, self.image) for term in terms]
        self._shares = [dual.term.weight / dual.norm for dual in self._duals]
        self.norm_squared = 1e-20 + sum(
            share * dual.norm_squared for share, dual in zip(self._shares, self._duals, strict=True)
        )
        self.strength = max((dual.term.weight for dual in self._duals), default=0.0)
        self.schedule = FIELD_SCHEDULE if any(term.inner for term in terms) else Schedule()

    def advance(self, step: Step, count: int) -> None:
        for _ in range(count):
            force = sum(dual.force() for dual in self._duals)
            move = step.keep * (self.image - step.tau * force) + step.draw * self.pull - self.image
            self.extrapolated[:] = self.image + 2 * move
            self.image += step.rho * move
            for share, dual in zip(self._shares, self._duals, strict=True):
                dual.ascend(self.extrapolated, step.tau, share * step.sigma, step.rho)


def solve(problem: Problem, regularizer: Regularizer, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + regularizer(u), on a fused kernel where there is one.

    Args:
        problem: It holds K and g.
        regularizer: A sum of weighted norms of linear maps.
        stop: `tolerance` and `max_iterations`.

    >>> problem = Problem([[0.0, 1.0]], sigma=20)
    >>> solve(problem, 0.25 * norms.l1(Differences(1))).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    if not isinstance(regularizer, Regularizer):
        raise InputError(
            f"Expected a regularizer, such as 0.1 * norms.l21(Differences(1)), "
            f"not {type(regularizer).__name__}."
        )
    terms = [t for t in regularizer.terms if t.weight > 0 and (not t.inner or t.inner.weight > 0)]
    if len(terms) == 1 and not terms[0].inner:
        term, fused = terms[0], {id(norms.l21): convex.tv, id(norms.frobenius): convex.pdvtv}
        if (
            id(term.norm) in fused
            and type(term.operator) is Differences
            and term.operator.order == 1
        ):
            return fused[id(term.norm)](problem, term.weight, **stop)
    return minimise(problem, partial(GenericSplitting, terms=terms), **stop)
