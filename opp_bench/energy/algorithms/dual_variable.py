"""One term's updates in the primal-dual method of `primal_dual.py`, on plain arrays.

These run every term that the back end does not take, and compiled code is tested against them.
"""

from typing import Any

import numpy as np

from opp_bench.energy.algorithms.backend import Backend, Variables
from opp_bench.energy.algorithms.primal_step import Step
from opp_bench.energy.algorithms.step_sizes import TermSteps, initial_tangent
from opp_bench.energy.language.built_in_norms import PixelNorm
from opp_bench.imaging.arrays import Image


class DualVariable:
    """The dual variable y of a term F(Lx).

    An infimal term F(Lx − v) + G(Mv) also has the field v, which is a further primal variable, and
    the dual variable of G. A non-convex F is replaced by slopes·F̂(·) − ⟨tilt, ·⟩ with a convex F̂.
    """

    def __init__(self, steps: TermSteps, start: Image, backend: type[Backend]) -> None:
        self._steps, self._term = steps, (term := backend.adopt_term(steps.term))
        self._y = np.zeros_like(term.operator.apply(start))
        self._inner = steps.inner and DualVariable(steps.inner, self._y, backend)
        self._field: Any = np.zeros_like(self._y) if term.inner else 0
        self._weight: Any = term.weight
        if term.pixel_weights is not None:
            self._weight = (term.weight * term.pixel_weights[None]).astype(start.dtype)
        if (weights := term.entry_weights(self._y.shape)) is not None:
            self._weight = (self._weight * weights[:, None, None]).astype(start.dtype)
        self._slopes: Any = 1 if term.norm.is_convex else initial_tangent(term)
        self._tilt: Any = 0
        self._epsilon_dual: Any = 0

    @property
    def variables(self) -> Variables:
        if not self._inner:
            return Variables([self._y])
        return Variables([self._y], [self._field], self._inner.variables.dual)

    def set_steps(self, steps: TermSteps) -> None:
        """Take new step sizes."""
        self._steps = steps
        if self._inner and steps.inner:
            self._inner.set_steps(steps.inner)

    def adjoint(self) -> Image:
        """Return Lᵀy."""
        return self._term.operator.adjoint(self._y)

    def ascend(self, extrapolated: Image, step: Step) -> None:
        """Take the primal step of the field, if there is one, and then the dual step."""
        argument = self._term.operator.apply(extrapolated)
        if self._inner:
            move = self._steps.field * step.field_tau * (self._y - self._inner.adjoint())
            extrapolated_field = self._field + 2 * move
            self._field += step.rho * move
            self._inner.ascend(extrapolated_field, step)
            argument = argument - extrapolated_field
        sigma = step.sigma * self._steps.dual
        self._y += step.rho * (self._prox(self._y + sigma * argument, sigma, step.rho) - self._y)

    def _prox(self, y: Image, sigma: float, rho: float) -> Image:
        """Return the proximal map of σ·F* at y."""
        norm = self._term.norm
        if not isinstance(norm, PixelNorm):
            return norm.dual_step(y, self._term.weight, sigma)
        # √(t² + ε²) is the length of a vector with the further entry ε, which has its own dual.
        epsilon = norm.function.epsilon
        extra = None if epsilon is None else self._epsilon_dual + sigma * epsilon
        sizes, resized = norm.parts(y + self._tilt, extra)
        convex = PixelNorm(norm.function.majoriser)
        new = convex.dual_sizes(sizes, self._weight * self._slopes, sigma)
        if extra is not None:
            self._epsilon_dual += rho * (extra * new / sizes - self._epsilon_dual)
        return resized(new) - self._tilt

    def value(self, x: Image) -> float:
        """Return the term's value at x and the present field."""
        own = self._term.value_of(self._term.operator.apply(x) - self._field)
        return own + (self._inner.value(self._field) if self._inner else 0)

    def majorise(self, x: Image, floor: float) -> None:
        """Make the convex upper bound of a non-convex term touch it at x.

        For `floor`, see `PixelFunction.tangent`.
        """
        if self._inner:
            self._inner.majorise(self._field, floor)
        norm = self._term.norm
        if isinstance(norm, PixelNorm) and not norm.is_convex:
            argument = self._term.operator.apply(x) - self._field
            sizes, resized = norm.parts(argument, norm.function.epsilon)
            slopes, tilt = norm.function.tangent(list(sizes), floor)
            self._slopes = np.stack(slopes)
            self._tilt = resized(self._weight * np.stack(tilt)) if tilt else 0
