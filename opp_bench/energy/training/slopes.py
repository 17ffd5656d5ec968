"""The slope ⟨∇ᵤE(u, θ), v⟩ of an energy along a direction v, as a PyTorch function of θ.

For a term F(Lu) it is ⟨∇F(Lu), Lv⟩, so only F is differentiated twice, and not the map L.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.backends.torch.maps import factor_form, form_of
from opp_bench.energy.backends.torch.norms import value_of
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.misfits import ColourSquares, Robust
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap, factors_of


def terms_slope(
    terms: Sequence[Term], image: Image, direction: Image, numbers: Numbers, rounding: float
) -> Any:
    """Return the slope of the terms at the image. `rounding` is the ε for their corners."""
    done = {(): [numbers.constant(image), numbers.constant(direction)]}

    def mapped(factors: Any) -> list[Any]:
        """Return Lu and Lv. Maps that begin with the same factors share that work."""
        if factors not in done:
            done[factors] = [*map(factor_form(factors[0], numbers), mapped(factors[1:]))]
        return done[factors]

    by_map: dict[tuple[LinearMap, ...], list[Term]] = {}
    for term in terms:
        by_map.setdefault(factors_of(term.operator), []).append(term)
    slope = numbers.constant(0.0)
    for factors, sharing in by_map.items():
        x, along = mapped(factors)
        # A view keeps out of this derivative whatever else has been computed from x.
        x = x.view_as(x) if x.requires_grad else x.detach().requires_grad_()
        value = sum(value_of(term, x, numbers, rounding) for term in sharing)
        slope = slope + (torch.autograd.grad(value, x, create_graph=True)[0] * along).sum()
    return slope


def data_slope(step: QuasiNewton, direction: Image, numbers: Numbers) -> Any:
    """Return the slope of a solve's data term at its image, or 0 if it has no learned number."""
    data, operator = step.energy.data, step.operator
    if not (data and data.tensors):
        return 0.0
    pull = residual = numbers.constant(operator.apply(step.image) - step.observed)
    if isinstance(misfit := data.misfit, Robust):
        s, epsilon = numbers.of(data, "s", misfit.s), numbers.of(data, "epsilon", misfit.epsilon)
        pull = residual * (residual**2 + epsilon**2) ** (s / 2 - 1)
    if isinstance(misfit, ColourSquares):
        pull = residual @ numbers.of(data, "precision", np.array(misfit.precision))
    if data.sample_weights is not None:
        pull = pull * numbers.of(data, "sample_weights", data.sample_weights)
    along = numbers.constant(operator.apply(direction))
    return numbers.of(data, "weight", data.weight) * (pull * along).sum()


def gradient_of(terms: Sequence[Term], image: Image, numbers: Numbers) -> Any:
    """Return the gradient of smooth terms at the image, with PyTorch's graph of it."""
    u = numbers.constant(image).requires_grad_()
    value = sum(value_of(t, form_of(t.operator, numbers)(u), numbers, 0.0) for t in terms)
    return torch.autograd.grad(value, u, create_graph=True, materialize_grads=True)[0]
