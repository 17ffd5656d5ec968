"""Which algorithm takes an energy, and how the primal-dual method treats each of its terms."""

from dataclasses import replace
from typing import NamedTuple

from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.chains import has_bank
from opp_bench.energy.language.misfits import SQUARES, ColourSquares, Robust
from opp_bench.energy.language.penalties import Saturating
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import DataTerm, Regularizer, Term


class Splitting(NamedTuple):
    """An energy's terms, by how the primal-dual method treats them."""

    proximal: tuple[Term, ...]
    """The terms that have a dual variable."""
    explicit: tuple[Term, ...]
    """The smooth terms that enter by their gradient in each iteration."""
    subtracted: tuple[Term, ...]
    """The concave terms, which their tangent replaces in each step of majorisation."""


def _is_smooth(term: Term) -> bool:
    return term.norm.is_smooth and not term.inner


def _is_explicit(term: Term) -> bool:
    """Return whether the term is smooth, and either has no prox or takes a filter bank."""
    return _is_smooth(term) and (isinstance(term.norm, SmoothFunction) or has_bank(term.operator))


def split(energy: Regularizer) -> Splitting:
    """Return the energy's terms by how the primal-dual method treats them."""
    others = [term for term in energy.terms if not _is_explicit(term)]
    return Splitting(
        tuple(term for term in others if term.weight >= 0),
        tuple(filter(_is_explicit, energy.terms)),
        tuple(term for term in others if term.weight < 0),
    )


def needs_majorising(energy: Regularizer) -> bool:
    """Return whether the energy is not convex apart from its explicit terms."""
    proximal, _, subtracted = split(energy)
    return not replace(energy, terms=proximal + subtracted).is_convex


def suits_quasi_newton(energy: Regularizer) -> bool:
    """Return whether the energy is smooth, and not of a kind that the primal-dual method suits.

    That method is the quicker one for Huber's penalty and for powers of a few differences.
    """

    def prefers_gradient(term: Term) -> bool:
        function = pixel_function(term)
        saturates = function is not None and isinstance(function.penalty, Saturating)
        return saturates or term.weight < 0 or _is_explicit(term)

    misfit = (energy.data or DataTerm()).misfit
    is_smooth = (misfit == SQUARES or isinstance(misfit, Robust | ColourSquares)) and all(
        map(_is_smooth, energy.terms)
    )
    return is_smooth and any(map(prefers_gradient, energy.terms))
