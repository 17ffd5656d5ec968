"""The slope ⟨∇ᵤE(u, θ), v⟩ of an energy along a direction v, as a PyTorch function of θ.

For a term F(Lu) it is ⟨∇F(Lu), Lv⟩, so only F is differentiated twice, and not the map L. If the
energy has infimal terms, u and v are the joint arrays of `fields.py`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.backends.torch.maps import factor_form, form_of
from opp_bench.energy.backends.torch.norms import value_of
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.misfits import ColourSquares, Robust
from opp_bench.energy.language.terms import DataTerm, Term
from opp_bench.energy.training.fields import Field
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap, factors_of


def _slope(terms: Sequence[Term], x: Any, along: Any, numbers: Numbers, rounding: float) -> Any:
    """Return ⟨∇F(x), along⟩, where F is the sum of the terms' norms."""
    # A view keeps out of this derivative whatever else has been computed from x.
    x = x.view_as(x) if x.requires_grad else x.detach().requires_grad_()
    value = sum(value_of(term, x, numbers, rounding) for term in terms)
    return (torch.autograd.grad(value, x, create_graph=True)[0] * along).sum()


def terms_slope(
    terms: Mapping[Term, Field | None], u: Image, v: Image, numbers: Numbers, rounding: float
) -> Any:
    """Return the slope of the terms, which come with their fields. `rounding` is for corners."""
    done: dict[tuple[LinearMap, ...], list[Any]] = {
        (): [numbers.constant(each[..., :3]) for each in (u, v)]
    }

    def mapped(factors: tuple[LinearMap, ...]) -> list[Any]:
        """Return Lu and Lv. Maps that begin with the same factors share that work."""
        if factors not in done:
            done[factors] = [*map(factor_form(factors[0], numbers), mapped(factors[1:]))]
        return done[factors]

    slope = numbers.constant(0.0)
    by_map: dict[tuple[LinearMap, ...], list[Term]] = {}
    for term, field in terms.items():
        if not (field and term.inner):
            by_map.setdefault(factors_of(term.operator), []).append(term)
            continue
        x, along = mapped(factors_of(term.operator))
        own, own_along = (numbers.constant(field.of(each)) for each in (u, v))
        slope = slope + _slope([term], x - own, along - own_along, numbers, rounding)
        inner = form_of(term.inner.operator, numbers)
        slope = slope + _slope([term.inner], inner(own), inner(own_along), numbers, rounding)
    for factors, sharing in by_map.items():
        x, along = mapped(factors)
        slope = slope + _slope(sharing, x, along, numbers, rounding)
    return slope


def data_slope(step: QuasiNewton, v: Image, numbers: Numbers) -> Any:
    """Return the slope of a solve's data term at its image, or 0 if it has no learned number."""
    data, operator = step.energy.data or DataTerm(), step.operator
    if not data.tensors:
        return 0.0
    observed = numbers.constant(numbers.of(data, "observed", step.observed))
    pull = residual = numbers.constant(operator.apply(step.image)) - observed
    if isinstance(misfit := data.misfit, Robust):
        s, epsilon = numbers.of(data, "s", misfit.s), numbers.of(data, "epsilon", misfit.epsilon)
        pull = residual * (residual**2 + epsilon**2) ** (s / 2 - 1)
    if isinstance(misfit, ColourSquares):
        pull = residual @ numbers.of(data, "precision", np.array(misfit.precision))
    if data.sample_weights is not None:
        pull = pull * numbers.constant(numbers.of(data, "sample_weights", data.sample_weights))
    along = numbers.constant(operator.apply(v))
    return numbers.of(data, "weight", data.weight) * (pull * along).sum()


def gradient_of(terms: Sequence[Term], u: Image, numbers: Numbers) -> Any:
    """Return the gradient of smooth terms at u, with PyTorch's graph of it."""
    tensor = numbers.constant(u).detach().requires_grad_()
    image = tensor[..., :3]
    value = sum(value_of(t, form_of(t.operator, numbers)(image), numbers, 0.0) for t in terms)
    return torch.autograd.grad(value, tensor, create_graph=True, materialize_grads=True)[0]
