"""The smooth energy that stands in for one with corners while its minimiser is differentiated.

Each length or singular value s under a norm with corners counts as √(s² + ε²), and the largest of
several as ε·log Σ exp(s/ε). The data term ‖Ku − g‖₁ is rounded in the same way. A box is kept.
"""

from dataclasses import replace

import torch

from opp_bench.energy.backends.torch.norms import value_of
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.built_in_norms import PixelNorm, pixel_function
from opp_bench.energy.language.misfits import Absolute, Ball, Poisson, Robust
from opp_bench.energy.language.penalties import Count
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import DataTerm, Term
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image


class _Rounded(SmoothFunction):
    """A term's rounded norm with its pixel weights, where no word of the language states that."""

    name = "a rounded norm"

    def __init__(self, term: Term, rounding: float) -> None:
        self._term, self._rounding = replace(term, weight=1.0), rounding

    def value(self, x: Image) -> float:
        return self.linearised(x)[0]

    def linearised(self, x: Image) -> tuple[float, Image]:
        tensor = torch.tensor(x, requires_grad=True)
        with torch.enable_grad():
            value = value_of(self._term, tensor, Numbers(tensor), self._rounding)
        return value.item(), torch.autograd.grad(value, tensor)[0].numpy()


def smoothed_term(term: Term, rounding: float) -> Term:
    """Return the term with its corners rounded by this ε, or the term itself if it has none."""
    if term.inner:
        raise InputError("An energy with an infimal term cannot be differentiated.")
    if term.norm.is_smooth:
        return term
    if (function := pixel_function(term)) is None:
        raise InputError(
            "An energy with your own Norm cannot be differentiated, since only its prox is known. "
            "State a smooth form of it with ob.smooth."
        )
    if isinstance(function.penalty, Count):
        raise InputError(
            "An energy with l0 cannot be differentiated, since a count has no gradient. Use "
            "norms.log or norms.welsch with a small scale."
        )
    if isinstance(term.norm, PixelNorm) and function.is_separable and function.group != "singular":
        of_lengths = replace(function, combination="each", epsilon=rounding)
        return replace(term, norm=PixelNorm(of_lengths))
    return Term(term.weight, _Rounded(term, rounding), term.operator)


def smoothed_data(data: DataTerm, rounding: float) -> DataTerm:
    """Return the data term with its corner rounded by this ε, or itself if it has none."""
    if isinstance(data.misfit, Ball | Poisson):
        raise InputError(
            f"An energy with data_terms.{type(data.misfit).__name__.lower()} cannot be "
            "differentiated. Use data_terms.squares, whose weights can be learned."
        )
    is_absolute = isinstance(data.misfit, Absolute)
    return data._replace(misfit=Robust(1.0, rounding)) if is_absolute else data
