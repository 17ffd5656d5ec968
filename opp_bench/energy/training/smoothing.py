"""The smooth energy that stands in for one with corners while its minimiser is differentiated.

Each length or singular value s under a norm with corners counts as √(s² + ε²), and the largest of
several as ε·log Σ exp(s/ε). The data term ‖Ku − g‖₁ is rounded in the same way. A box is kept.
"""

from dataclasses import replace
from typing import Any

import torch

from opp_bench.energy.backends.torch.functions import Differentiated
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.built_in_norms import PixelNorm, pixel_function
from opp_bench.energy.language.misfits import Absolute, Ball, Poisson, Robust
from opp_bench.energy.language.penalties import Count
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import DataTerm, Regularizer, Term
from opp_bench.errors import InputError


def _smoothed_term(term: Term, rounding: float, device: Any) -> Term:
    """Return the term with its corners rounded by this ε, or the term itself if it has none."""
    if term.inner:
        outer = replace(term, inner=None)
        found = (
            _smoothed_term(outer, rounding, device),
            _smoothed_term(term.inner, rounding, device),
        )
        return term if found == (outer, term.inner) else replace(found[0], inner=found[1])
    if isinstance(term.norm, SmoothFunction):
        return term
    if (function := pixel_function(term)) is None:
        raise InputError(
            "An energy with your own Norm cannot be differentiated, since only its prox is known. "
            "State a smooth form of it with ob.smooth."
        )
    if term.norm.is_smooth:
        return term
    if isinstance(function.penalty, Count):
        raise InputError(
            "An energy with l0 cannot be differentiated, since a count has no gradient. Use "
            "norms.log or norms.welsch with a small scale."
        )
    if isinstance(term.norm, PixelNorm) and function.is_separable and function.group != "singular":
        of_lengths = replace(function, combination="each", epsilon=rounding)
        return replace(term, norm=PixelNorm(of_lengths))
    # No word of the language states this rounded norm, so it has no compiled form.
    norm = Differentiated(
        term, Numbers(torch.zeros((), dtype=torch.float32, device=device)), rounding
    )
    return Term(term.weight, norm, term.operator)


def _smoothed_data(data: DataTerm, rounding: float) -> DataTerm:
    """Return the data term with its corner rounded by this ε, or itself if it has none."""
    if isinstance(data.misfit, Ball | Poisson):
        raise InputError(
            f"An energy with data_terms.{type(data.misfit).__name__.lower()} cannot be "
            "differentiated. Use data_terms.squares, whose weights can be learned."
        )
    is_absolute = isinstance(data.misfit, Absolute)
    return data._replace(misfit=Robust(1.0, rounding)) if is_absolute else data


def smoothed(energy: Regularizer, rounding: float, device: Any) -> tuple[Regularizer, bool]:
    """Return the energy with its corners rounded by this ε, and whether it had any.

    Norms that have no compiled form run in PyTorch on the device.
    """
    terms = tuple(_smoothed_term(term, rounding, device) for term in energy.terms)
    data = energy.data and _smoothed_data(energy.data, rounding)
    return Regularizer(terms, data, energy.box), terms != energy.terms or data is not energy.data
