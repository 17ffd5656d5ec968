"""Extending an energy into the margin that deblurring adds around the image.

A blurred pixel near the border depends on pixels outside the image. The solver estimates those too,
so every term must cover the larger image.
"""

from dataclasses import replace

import numpy as np

from opp_bench.energy.language import norms
from opp_bench.energy.language.chains import is_ours, product
from opp_bench.energy.language.guided_maps import Extend, GuidedMap
from opp_bench.energy.language.maps import Differences
from opp_bench.energy.language.shrink import Shrink, shrinks
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import DataTerm, Regularizer, Term
from opp_bench.energy.parameters import usual_weight
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap, factors_of
from opp_bench.problems.operators import Operator
from opp_bench.problems.problem import Problem


def _check_sizes(term: Term, size: tuple[int, ...]) -> None:
    """Raise `InputError` unless the term's pixel weights and guides have this size."""
    for each in term.with_inner:
        if each.pixel_weights is not None:
            each.weights_for(size)
        # A user's map that is applied earlier may change the size.
        for factor in reversed(factors_of(each.operator)):
            if not is_ours(factor):
                break
            if isinstance(factor, GuidedMap):
                factor.check_size(size)


def _mirrored(term: Term, extend: Extend, done: dict[LinearMap, LinearMap]) -> Term:
    """Return the term with its pixel weights and guides mirrored into the margin.

    Terms that shared a map share its extension, which `done` holds.
    """
    operator, weights = term.operator, term.live("pixel_weights")
    if any(isinstance(each, GuidedMap) and is_ours(each) for each in factors_of(operator)):
        if operator not in done:
            done[operator] = product(
                each.extended(extend) if isinstance(each, GuidedMap) and is_ours(each) else each
                for each in factors_of(operator)
            )
        operator = done[operator]
    weights = None if weights is None else extend(weights[..., None])[..., 0]
    inner = term.inner and _mirrored(term.inner, extend, done)
    return replace(term, operator=operator, inner=inner).with_weights(pixel_weights=weights)


def _accepts(term: Term, image: Image) -> bool:
    """Return whether those parts of the term that are the user's own work on this image."""
    if term.is_built_in:
        return True
    image = image.astype(np.float32)  # A solve calls them in single precision.
    try:
        for each in _sized(term, image).with_inner:
            x = each.operator.apply(image.copy())
            if isinstance(each.norm, SmoothFunction):
                each.norm.linearised(x)
            elif each.norm.dual_step(x.copy(), 1.0, 1.0).shape != x.shape:
                return False
            if each.operator.adjoint(x.copy()).shape != image.shape:
                return False
            image = x
    except Exception:  # If the size is not the cause, the error recurs on the cropped image.
        return False
    return True


def _cropping(operator: Operator, shape: tuple[int, ...]) -> LinearMap:
    """Return the map that removes the margin from an image of this shape."""

    def pad(image: Image) -> Image:
        whole = np.zeros(shape, image.dtype)
        operator.crop(whole)[:] = image
        return whole

    return LinearMap(operator.crop, pad, 1.0)


def _sized(term: Term, image: Image) -> Term:
    """Return the term with each `Shrink` told the size of its input, which its adjoint needs."""
    if term.inner and shrinks(term.inner.operator):
        raise InputError("The inner term of infimal cannot shrink its field. Leave Shrink out.")
    if not shrinks(term.operator):
        return term
    if term.pixel_weights is not None:
        raise InputError(
            "A term with Shrink cannot have a weight for each pixel. Give it one number."
        )
    factors = list(factors_of(term.operator))
    last = min(place for place, each in enumerate(factors) if isinstance(each, Shrink))
    for place in reversed(range(last, len(factors))):
        if type(factors[place]) is Shrink:
            factors[place] = Shrink(image.shape[-3:-1])
        image = factors[place].apply(image) if place > last else image
    return replace(term, operator=product(factors))


def with_sizes(energy: Regularizer, image: Image) -> Regularizer:
    """Return the energy with adjoints that work for images of this one's shape."""
    return replace(energy, terms=tuple(_sized(term, image) for term in energy.terms))


def first_iterate(energy: Regularizer, problem: Problem) -> Image:
    """Return the energy's own start with any margin, or else the operator's first guess."""
    operator = problem.operator.unbounded()
    if energy.start is None:
        return operator.first_guess(problem.observed)
    if energy.start.shape != problem.shape:
        raise InputError(
            f"The start has the shape {energy.start.shape}, but the result has {problem.shape}. "
            "Give one of that shape, such as ob.guide(problem)."
        )
    return operator.first_guess(energy.start) if problem.task == "deblur" else energy.start


def with_margin(energy: Regularizer, problem: Problem) -> Regularizer:
    """Return the energy for the domain of `problem.operator.unbounded()`.

    A term of the user's that works only at the image's own size is taken of the image without its
    margin. Huber's total variation then keeps the margin smooth.
    """
    for term in energy.terms:
        if term.has_effect:
            _check_sizes(term, problem.shape[:2])
    operator = problem.operator.unbounded()
    if problem.task != "deblur":
        return energy
    start, terms, is_cropped = operator.first_guess(problem.observed), [], False
    if start.shape == problem.shape:
        return energy
    done: dict[LinearMap, LinearMap] = {}
    for term in energy.terms:
        # A learned weight has a gradient even where it is 0.
        matters = term.has_effect or bool(term.tensors)
        extended = _mirrored(term, operator.first_guess, done) if matters else term
        if matters and not _accepts(extended, start):
            extended = replace(term, operator=term.operator @ _cropping(operator, start.shape))
            is_cropped = True
        terms.append(extended)
    if is_cropped:
        weights = np.full(
            start.shape[:2], usual_weight(problem) * (energy.data or DataTerm()).weight
        )
        # The differences that join the last row and column to the margin belong to those pixels.
        operator.crop(weights)[:-1, :-1] = 0
        terms += (weights * norms.huber(Differences(1), 0.02)).terms
    return replace(energy, terms=tuple(terms))
