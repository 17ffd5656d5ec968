"""The interface between the algorithms and the back ends.

A back end allocates the arrays of one solve, and takes the primal step of `primal_dual.py` on them.
It may also take over some of the energy's terms, to fuse their updates with that step. Those are
"its terms" below. `PrimalDual` updates all other terms itself, on plain arrays, so a back end need
not take any. The smallest example is `backends/numpy.py`.

The arrays need not be NumPy's, if NumPy's functions work on them. Such a back end *adopts* each
array, term and operator that the algorithms use with its own arrays.
"""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from opp_bench.energy.algorithms.bases import BASES, Basis
from opp_bench.energy.algorithms.primal_step import PrimalForm, Step
from opp_bench.energy.algorithms.step_sizes import TermSteps
from opp_bench.energy.conjugate_gradients import dot
from opp_bench.energy.language.shrink import Shrink
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image
from opp_bench.problems.operators import Operator

_T = TypeVar("_T")


class Arrays(NamedTuple, Generic[_T]):
    """The H×W×C float32 arrays that an algorithm reads and writes in place.

    They start as zeros. Each row of each channel is contiguous in memory.
    """

    image: _T
    """The iterate u."""
    extrapolated: _T
    """The point ū = 2ũ − u of the last primal step, at which the dual steps are taken."""
    target: _T
    """The observation g in the primal step. For its other use, see `PrimalForm.preconditioned`."""
    remembered: _T
    """A copy of u from the last convergence test."""
    weights: _T
    """The weight of each sample's misfit. Use it only if `PrimalForm.weighted`."""
    linear: _T
    """The b of a term ⟨b, u⟩, such as Lᵀy of other terms. Use it only if `PrimalForm.linear`."""


class Variables(NamedTuple):
    """The variables of one term. Each is a list of arrays that together hold its entries."""

    dual: Sequence[Image]
    field: Sequence[Image] = ()
    inner_dual: Sequence[Image] = ()


class Backend(Protocol):
    """A back end. One that takes no terms inherits the methods that have a body."""

    arrays: Arrays[Image]
    duals: list[Image]
    """The dual variable of each of its terms on a stencil, as distinct derivatives × H × W × C."""
    fields: list[Image]
    """The field v of each of its infimal terms, in the same layout."""

    def __init__(self, shape: tuple[int, ...], form: PrimalForm, terms: list[TermSteps]) -> None:
        """Allocate the variables for an image of this shape, and for the terms that it takes."""

    @staticmethod
    def obstacle(term: Term, channels: int = 3) -> str | None:
        """Return why the back end cannot take this term, or None if it can."""

    @property
    def variables(self) -> list[Variables]:
        """The variables of each of its terms."""
        return []

    def set_steps(self, terms: list[TermSteps]) -> None:
        """Take new step sizes for its terms."""
        return

    def iterate(self, step: Step, count: int) -> None:
        """Take `count` times the primal step and then the dual step of each of its terms."""

    def sum_adjoints(self, colours: Image) -> None:
        """Write (b + Σ Lᵀy) @ colours into `target`, with the sum over its terms."""

    def distances(self, remember: bool, weighted: bool = False) -> tuple[float, float]:
        """Return the RMS of u − target and of u − remembered. Then remember u, if asked to.

        If `weighted`, u − target is multiplied by the samples' weights.
        """

    def value(self) -> float:
        """Return the sum of its terms at the present u and fields."""
        return 0.0

    def linearise(self, rounding: float) -> float:
        """Write the gradient of its terms at u into `target`, and return their sum.

        Use it only if `PrimalForm.linearised`. `rounding` is the μ of `linearisation.py`.
        """
        self.arrays.target[:] = 0
        return 0.0

    def majorise(self, floor: float) -> None:
        """Do what `DualVariable.majorise` does, for each of its terms."""
        return

    def refit(self) -> float:
        """Refit any lower bound that stands in for a term, and return its relative error."""
        return 0.0

    @classmethod
    def adopt_array(cls, array: Image) -> Image:
        """Return a NumPy array as one of the back end's kind."""
        return array

    @classmethod
    def adopt_term(cls, term: Term) -> Term:
        """Return the term with a map and a norm for its arrays. An inner term is left as it is."""
        return term

    @classmethod
    def adopt_operator(cls, operator: Operator, shape: tuple[int, ...]) -> Operator:
        """Return the operator for its arrays of this shape."""
        return operator

    def basis(self, operator: Any) -> Basis:
        """Return the basis of `bases.py` for this operator and the back end's arrays."""
        return BASES[type(operator)](operator, self.arrays.image)

    def ascend_box(self, dual: Image, box: tuple[float, float], sigma: float, rho: float) -> None:
        """Take the over-relaxed step of a box's dual variable, in place, at `extrapolated`."""
        step = sigma * self.arrays.extrapolated
        dual += rho * (step - np.clip(dual + step, sigma * box[0], sigma * box[1]))

    @staticmethod
    def add_and_dot(target: Image, factor: float, x: Image, other: Image) -> float:
        """Add factor·x to `target`, and return the inner product of the result with `other`."""
        target += factor * x
        return dot(target, other)

    @staticmethod
    def halved(x: Image) -> Image:
        """Return x at half its size, as `Shrink` does."""
        return Shrink().apply(x)

    @staticmethod
    def add_doubled(target: Image, factor: float, half: Image) -> None:
        """Add factor times the enlarged `half` to `target`. That is 4 times `halved`'s adjoint."""
        target += Shrink(target.shape[:2]).adjoint(4 * factor * half)
