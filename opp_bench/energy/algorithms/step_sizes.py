"""The step sizes of the primal-dual method, which follow how far its variables move.

The primal step is T = τ·P⁻¹, where P is a 3×3 matrix on the channels, and term i has a dual step
σᵢ. The method converges if Σᵢ σᵢLᵢᵀLᵢ ≤ T⁻¹. Its error after k iterations is then bounded by

    (‖Δu‖² in the metric T⁻¹  +  Σᵢ ‖Δyᵢ‖²/σᵢ) / k,

where Δ is each variable's distance from the solution. With the longest T that the condition allows,
that bound is least at

    σᵢ = ‖Δyᵢ‖ / (‖Lᵢ‖·‖Δu‖).

The distances are not known, so each variable's latest move stands in for its distance. The field v
of a term F(Lu − v) + G(Mv) is a further primal variable, and the same rule gives its steps. Under a
strongly convex data term, u settles before y does, so τ falls as in the accelerated method.

References:
    T. Pock and A. Chambolle, "Diagonal preconditioning for first order primal-dual algorithms in
    convex optimization", ICCV 2011.
    D. Applegate, M. Díaz, O. Hinder, H. Lu, M. Lubin, B. O'Donoghue and W. Schudy, "Practical
    large-scale linear programming using primal-dual hybrid gradient", NeurIPS 2021, whose "primal
    weight" follows this rule with one primal and one dual variable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opp_bench.energy.language.built_in_norms import PixelNorm
from opp_bench.energy.language.chains import chain_of
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image

LARGEST_GROWTH = 2.0
"""The factor by which a dual step may grow in a solve, unless the data term is strongly convex.

A longer dual step shortens the primal one, so that u moves less and the rule asks for a longer one
still. Without a limit, u would stall, and seem to have settled."""
_LARGEST_FIELD_GROWTH = 10.0
"""That factor for the steps that belong to a field, on which no data term pulls."""
_LARGEST_CHANGE, _LARGEST_FALL = 4.0, 1e3
"""The factors by which a dual step may change at once, and fall in a whole solve."""
_FIRST_SHARE_POWER = 0.6
"""At first, a term's part of the step condition grows with this power of its weight times ‖L‖."""
_FIRST_FIELD_ROOM, _FIRST_INNER_SHARE = 0.12, 10.0
"""The first θ of `_Rates`, and an inner term's first step relative to its outer one's."""
_LEAST_STIFFNESS = 1e-3


class TermSteps(NamedTuple):
    """A term with its step sizes."""

    term: Term
    dual: float
    """The step size of its dual variable, times τ."""
    field: float = 0.0
    """The step size of its field, over τ."""
    inner: "TermSteps | None" = None


class TermMoves(NamedTuple):
    """The Euclidean lengths of the latest moves of a term's variables."""

    dual: float
    field: float = 0.0
    inner_dual: float = 0.0


def initial_slope(term: Term) -> float:
    """Return the slope of the term's penalty at a typical size, which is 1 for a plain norm."""
    if not isinstance(term.norm, PixelNorm):
        return 1.0
    penalty = term.norm.function.penalty
    return float(penalty.slope(penalty.typical_size))


def initial_tangent(term: Term) -> float:
    """Return the weight of the convex function that first stands in for a non-convex one."""
    assert isinstance(term.norm, PixelNorm)
    penalty = term.norm.function.penalty
    return initial_slope(term) / float(penalty.majoriser.slope(penalty.typical_size))


def _typical_weight(term: Term) -> float:
    """Return the term's weight at a typical pixel. A few huge ones must not shorten all steps."""
    if term.pixel_weights is None:
        return term.weight
    return term.weight * float(np.median(term.pixel_weights[term.pixel_weights > 0]))


def has_colours(term: Term) -> bool:
    """Return whether the term's map is built in and has a colour transform."""
    chain = chain_of(term.operator)
    return chain is not None and chain.local.colour is not None


def _gram(term: Term, shape: tuple[int, ...]) -> Image:
    """Return a matrix G on the channels with LᵀL ≤ G at every frequency."""
    if not (chain := chain_of(term.operator)):
        return term.operator.norm_on(shape) ** 2 * np.eye(shape[2])
    outer, local = chain.outer.norm_on(shape) if chain.outer else 1.0, chain.local
    spatial = outer * (local.stencil.norm_on(shape) if local.stencil else 1.0)
    colour = np.eye(shape[2]) if local.colour is None else local.colour
    return spatial**2 * colour.T @ colour


def _inner_norm(term: Term, shape: tuple[int, ...]) -> float:
    """Return ‖M‖ of an infimal term, and 0 for any other."""
    if not term.inner:
        return 0.0
    operator = term.inner.operator
    return operator.norm or operator.norm_on(term.operator.apply(np.zeros(shape)).shape)


class Rate:
    """A positive number that follows a noisy estimate, halfway on a log scale each time."""

    def __init__(self, value: float) -> None:
        self.value = self._first = value

    def follow(self, numerator: float, denominator: float, growth: float = LARGEST_GROWTH) -> None:
        """Move towards this ratio, up to `growth` times the first value. 0/0 says nothing."""
        if numerator or denominator:
            change = math.sqrt(numerator / denominator / self.value) if denominator else math.inf
            value = self.value * min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
            self.value = min(max(value, self._first / _LARGEST_FALL), self._first * growth)


class _Rates(NamedTuple):
    """The free numbers of one term's steps."""

    dual: Rate
    room: Rate
    """The θ in ‖Lu − v‖² ≤ (1 + θ)‖Lu‖² + (1 + 1/θ)‖v‖², which splits the condition for u and v."""
    inner_dual: Rate


class StepSizes:
    """The step sizes for some terms on an image of one shape. Call `start` before any step.

    With `by_colour`, the colours that the terms penalise weakly get longer primal steps. Without
    it, P is the identity.
    """

    tau: float
    terms: list[TermSteps]
    stiffness: Image
    """The eigenvalues of P, of which the largest is 1."""

    def __init__(self, terms: Sequence[Term], shape: tuple[int, ...], by_colour: bool) -> None:
        self._terms, self._by_colour, channels = terms, by_colour, shape[2]
        grams = np.reshape([_gram(term, shape) for term in terms], (-1, channels, channels))
        # If all terms have the same eigenvectors, those of an uneven sum are theirs.
        uneven = np.sqrt(np.arange(len(terms)) + np.pi) / grams.trace(axis1=1, axis2=2)
        self.axes = np.linalg.eigh(np.tensordot(uneven, grams, 1))[1]
        """The colours in which loads and moves are measured, as columns."""
        self.colours = self.axes if by_colour else np.eye(channels)
        """The eigenvectors of P, as columns."""
        self._loads = np.abs(self.axes.T @ grams @ self.axes).sum(axis=2)
        """For each term and each axis, Gershgorin's bound on LᵀL."""
        self._inner_norms = [_inner_norm(term, shape) for term in terms]
        norms = np.sqrt(self._loads.max(axis=1))
        strengths = np.array([_typical_weight(t) * initial_slope(t) for t in terms]) * norms
        self.strength = float(strengths.max(initial=0) / 8**0.5)
        """The magnitude of the largest dual variables. For total variation, it is the weight."""
        self._shares = strengths**_FIRST_SHARE_POWER / norms**2
        self.start(1.0)

    def start(self, tau: float) -> None:
        """Set the first steps, with this τ."""
        rooms = np.where(self._inner_norms, 1 + _FIRST_FIELD_ROOM, 1)
        duals = self._shares / (tau * (self._shares * rooms @ self._loads).max())
        self._rates = [
            _Rates(Rate(dual), Rate(_FIRST_FIELD_ROOM), Rate(dual * _FIRST_INNER_SHARE * 8 / m**2))
            for dual, m in zip(duals.tolist(), (m or 1 for m in self._inner_norms), strict=True)
        ]
        self.tau = tau
        self._derive()

    def follow(self, image_moves: Image, moves: Sequence[TermMoves], growth: float) -> None:
        """Balance the steps, given the length of u's move along each axis, and the terms' moves."""
        pushes = np.sqrt(self._loads @ np.square(image_moves)).tolist()
        for rates, push, move, norm in zip(
            self._rates, pushes, moves, self._inner_norms, strict=True
        ):
            rates.dual.follow(move.dual, push + move.field, growth)
            if norm:
                rates.room.follow(move.field, push, _LARGEST_FIELD_GROWTH)
                rates.inner_dual.follow(
                    move.inner_dual, norm * move.field, min(growth, _LARGEST_FIELD_GROWTH)
                )
        self._derive()

    def _derive(self) -> None:
        """Set τ, P and the terms' steps to the longest ones that the rates allow."""
        if not self._terms:
            self.terms, self.stiffness = [], np.ones(len(self.colours))
            return
        duals, rooms, _ = np.array([[rate.value for rate in each] for each in self._rates]).T
        loads = self._loads * np.where(self._inner_norms, 1 + rooms, 1)[:, None]
        used = duals @ loads
        self.tau = 1 / float(used.max())
        self.stiffness = np.maximum(used * self.tau, _LEAST_STIFFNESS if self._by_colour else 1)
        shares = duals * self.tau
        # The condition may be slack in the colours that a term acts on. Its share takes that up.
        for index in np.argsort(shares):
            slack = np.maximum(self.stiffness - shares @ loads, 0) + 1e-9
            shares[index] += 1 / (loads[index] / slack).max()
        self.terms = []
        for term, share, (_, room, inner), norm in zip(
            self._terms, shares.tolist(), self._rates, self._inner_norms, strict=True
        ):
            if term.inner:
                inner_share = inner.value * self.tau
                field = 1 / (share * (1 + 1 / room.value) + inner_share * norm**2)
                self.terms.append(TermSteps(term, share, field, TermSteps(term.inner, inner_share)))
            else:
                self.terms.append(TermSteps(term, share))
