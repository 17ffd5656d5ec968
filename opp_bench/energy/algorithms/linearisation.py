"""The value and the gradient of some terms at an image.

A term F(Lu) has the gradient Lᵀy, where y = ∇F(Lu). If F is convex and has corners, y is the
gradient of its Moreau envelope with a small μ, which is the prox of F*/μ at Lu/μ.
"""

from collections.abc import Sequence

import numpy as np

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.algorithms.step_sizes import TermSteps
from opp_bench.energy.language.built_in_norms import PixelNorm
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import Term
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image

_ROUNDING = 1e-4
"""The μ. With a smaller one, the prox would lose its accuracy in float32."""


def _linearised(term: Term, image: Image) -> tuple[float, Image]:
    """Return one term's value and gradient on plain arrays."""
    norm, x = term.norm, term.operator.apply(image)
    if isinstance(norm, SmoothFunction):
        value, y = norm.linearised(x)
        return term.weight * value, term.operator.adjoint(term.weight * y)
    if isinstance(norm, PixelNorm) and norm.is_smooth:
        sizes, resized = norm.parts(x, norm.function.epsilon)
        y = resized(norm.function.penalty.slope(sizes))
    else:
        y = norm.dual_step(x / _ROUNDING, 1.0, 1 / _ROUNDING)
    y *= term.weight
    if term.pixel_weights is not None:
        y *= term.pixel_weights[..., None]
    if (weights := term.entry_weights(x.shape)) is not None:
        y *= weights.reshape(*x.shape[:-3], 1, 1, -1)
    return term.value_of(x), term.operator.adjoint(y)


def check_finite(value: float, gradient: Image) -> None:
    """Raise `InputError` unless an energy's value and gradient are finite."""
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise InputError(
            "The energy or its gradient is NaN or infinite. If it takes a root or a length where "
            "the image is flat, add a small number under the root, such as 1e-6."
        )


class Linearisation:
    """Some terms on images of one shape. The back end computes those that it can."""

    def __init__(
        self, terms: Sequence[Term], shape: tuple[int, ...], backend: type[Backend]
    ) -> None:
        others = [term for term in terms if backend.obstacle(term, shape[2])]
        self._others = [*map(backend.adopt_term, others)]
        taken = [TermSteps(term, 0.0) for term in terms if term not in others]
        self._backend = backend(shape, PrimalForm(None, linearised=True), taken)

    def at(self, image: Image) -> tuple[float, Image]:
        """Return the sum of the terms and its gradient, which the next call overwrites."""
        arrays = self._backend.arrays
        arrays.image[:] = image
        total = self._backend.linearise(_ROUNDING)
        for term in self._others:
            value, gradient = _linearised(term, arrays.image)
            total += value
            arrays.target[:] += gradient
        return total, arrays.target
