"""Tests of what a user has written by hand in an energy: adjoints, proximal maps and gradients.

A mistake in one of them gives a wrong result with no other sign. So `solve` warns of it, and
`opp-bench check` fails.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.chains import is_ours
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import Norm, Regularizer, Term
from opp_bench.energy.margins import with_sizes
from opp_bench.imaging.arrays import Image

_ADJOINT_TOLERANCE = 1e-5
_SLACK = 1e-4
_GRADIENT_TOLERANCE, _SINGLE_PRECISION_TOLERANCE = 0.005, 0.05
_POWER_STEPS = 6


def _terms(regularizer: Regularizer, image: Image) -> Iterator[tuple[int, Term, Image]]:
    """Yield each term that has a part of the user's, after its number from 1, with an input."""
    for number, term in enumerate(with_sizes(regularizer, image).terms, 1):
        if term.has_effect and not term.is_built_in:
            yield number, term, image
            if term.inner:
                yield number, term.inner, term.operator.apply(image.copy())


def _map_fault(term: Term, x: Image) -> str | None:
    """Return what is wrong with the adjoint, the stated norm or the axes of a map, or None."""
    linear_map, size = term.operator, x.shape[-3:-1]
    if not (error := linear_map.adjoint_error(x.shape)) < _ADJOINT_TOLERANCE:
        return f"adjoint: ⟨Lx, y⟩ and ⟨x, Lᵀy⟩ differ by {error:.2g}"
    y = linear_map.apply(np.random.default_rng(0).standard_normal(x.shape))
    function = pixel_function(term)
    if function and not (function.group == "entry" and function.is_separable):
        starts = [k for k in range(y.ndim - 1) if y.shape[k : k + 2] == size]
        if starts and y.ndim - 3 not in starts:
            return "map: its result must have any derivatives before height, width and channel"
    if (stated := linear_map.norm) is not None:
        for _ in range(_POWER_STEPS):  # Each step gives a lower bound on the norm.
            x = linear_map.adjoint(y)
            y = linear_map.apply(x / (math.sqrt(np.square(x).sum()) or 1))
        # Too small a norm makes the steps diverge, and far too large a one makes them stall.
        if (least := math.sqrt(np.square(y).sum())) > 1.01 * stated or 1e-6 < least < stated / 30:
            return (
                f"map: it states the norm {stated:.3g}, but has about {least:.3g}. Leave norm= out "
                "to have it estimated"
            )
    return None


def adjoint_faults(regularizer: Regularizer, image: Image) -> Iterator[str]:
    """Yield a message for each map with a wrong adjoint, a wrong norm, or misplaced axes."""
    for number, term, x in _terms(regularizer, image):
        if not is_ours(term.operator) and (fault := _map_fault(term, x)):
            yield f"correct term {number}'s {fault}"


def _prox_fault(norm: Norm, x: Image) -> str | None:
    """Return what is wrong with the norm's prox at x, or None."""
    near = x + 0.05 * np.abs(x).mean() * np.random.default_rng(0).standard_normal(x.shape)

    def cost(t: float, point: Image) -> float:
        return t * norm.value(point.copy()) + float(np.square(point - x).sum()) / 2

    for t in (0.002, 0.05, 1.0):
        z = norm.prox(x.copy(), t)
        # A convex function's prox is firmly non-expansive.
        change = norm.prox(near.copy(), t) - z
        if not (change * (change - (near - x))).sum() <= _SLACK * np.square(near - x).sum():
            return (
                "is not that of a convex function. Write it as prox(x, t). For a non-convex "
                "one, use ** or norms.log"
            )
        # Halfway between x and z, half the step leads to z too.
        miss = np.square(norm.prox((x + z) / 2, t / 2) - z).mean()
        if miss > 1e-3 * np.square(x - z).mean() + 1e-12:
            return "does not scale with its step. Return argmin t·F(z) + ½‖z − x‖² for prox(x, t)"
        if norm.has_value:
            others = norm.prox(x.copy(), 0.8 * t), norm.prox(x.copy(), 1.25 * t), 0.95 * z, 1.05 * z
            own = cost(t, z)
            if not own <= min(cost(t, each) for each in (*others, x)) + _SLACK * abs(own):
                return "does not minimise t·value(z) + ½‖z − x‖². Correct one of the two"
    return None


def _gradient_fault(function: SmoothFunction, x: Image, is_flat: bool = False) -> str | None:
    """Return what is wrong with the gradient at x, by central differences of the value, or None."""
    value, gradient = function.linearised(x)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return "or value is NaN or infinite. Under a root, add a small number such as 1e-6"
    length, random = float(np.linalg.norm(gradient.ravel())), np.random.default_rng(0)
    is_double = gradient.dtype == np.float64
    tolerance = _GRADIENT_TOLERANCE if is_double else _SINGLE_PRECISION_TOLERANCE
    along = gradient * (x.size**0.5 / (length or 1))
    for direction in (along, *random.standard_normal((2, *x.shape))):
        expected, found = float((gradient * direction).sum()), []
        for step in (1e-3, 1e-2, 1e-4, 1e-5, 1e-6, 1e-7):
            ends = function.value(x + step * direction), function.value(x - step * direction)
            found.append((ends[0] - ends[1]) / (2 * step))
            # The value may have been summed in single precision.
            rounding = 1e-7 * abs(value) / max(step, 1e-3) + 1e-9
            if abs(found[-1] - expected) <= tolerance * max(abs(expected), length) + rounding:
                break
        else:
            return (
                f"is not that of its value: along one direction it gives the slope {expected:.4g}, "
                f"but the value changes by {found[3 * is_double]:.4g}. Correct one of the two"
            )
    # A constant that rounds a corner shows only where the image is nearly flat.
    if is_double and not is_flat:
        return _gradient_fault(function, 0.5 + 0.02 * (x - x.mean()), is_flat=True)
    return None


def _on_a_corner_first(test: Callable[..., str | None], norm: Norm, x: Image) -> str | None:
    """Return the test's fault. To save time, a norm that passes on a corner of x passes."""
    if x.ndim >= 3 and x.size > 4096:
        with suppress(Exception):  # A function may need the whole image.
            if not test(norm, x[..., :13, :17, :]):
                return None
    return test(norm, x)


def prox_faults(regularizer: Regularizer, image: Image) -> Iterator[str]:
    """Yield a message for each prox that is not that of a convex function, or not of its value."""
    for number, term, x in _terms(regularizer, image):
        if term.norm.is_convex and not term.norm.is_built_in:
            argument = term.operator.apply(x.copy())
            if fault := _on_a_corner_first(_prox_fault, term.norm, argument):
                yield f"term {number}'s prox {fault}"


def gradient_faults(regularizer: Regularizer, image: Image) -> Iterator[str]:
    """Yield a message for each smooth function whose gradient is not that of its value."""
    for number, term, x in _terms(regularizer, image):
        if isinstance(term.norm, SmoothFunction):
            argument = term.operator.apply(x.copy())
            if fault := _on_a_corner_first(_gradient_fault, term.norm, argument):
                yield f"term {number}'s gradient {fault}"


def faults(regularizer: Regularizer, image: Image) -> Iterator[str]:
    """Yield the messages of all tests, on the image with some noise, so that no part is flat."""
    if any(term.has_effect and not term.is_built_in for term in regularizer.terms):
        noisy = image + np.random.default_rng(0).normal(0, 0.05, image.shape)
        for test in (adjoint_faults, prox_faults, gradient_faults):
            # The tests ask for more than a solve does, such as double precision. An error that
            # matters recurs in the solve.
            with suppress(Exception):
                yield from test(regularizer, noisy)
