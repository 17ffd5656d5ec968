"""A regularizer as a sum of weighted norms of linear maps."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap


class Convex(Protocol):
    """A convex function F, as far as a primal-dual method needs to know it."""

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        """The proximal map of σ·(weight·F)*."""


@dataclass(frozen=True)
class Term:
    """weight·F(Lu) or, with an `inner` term G, min over v of weight·F(Lu − v) + G(v)."""

    weight: float
    norm: Convex
    operator: LinearMap
    inner: "Term | None" = None

    def scaled(self, factor: float) -> "Term":
        inner = self.inner.scaled(factor) if self.inner else None
        return replace(self, weight=self.weight * factor, inner=inner)


@dataclass(frozen=True)
class Regularizer:
    """Made by calling a norm on a linear map. Regularizers add, and scale by numbers.

    Args:
        terms: Its weighted norms.

    >>> import opp_bench as ob
    >>> total_variation = ob.norms.l21(ob.Differences(1))
    >>> [term.weight for term in (2 * total_variation + total_variation).terms]
    [2.0, 1.0]
    """

    terms: tuple[Term, ...]

    def __add__(self, other: "Regularizer") -> "Regularizer":
        return Regularizer(self.terms + other.terms)

    def __mul__(self, factor: float) -> "Regularizer":
        if not (math.isfinite(factor) and factor >= 0):
            raise InputError(f"A regularizer's weight must be 0 or more, not {factor}.")
        return Regularizer(tuple(term.scaled(float(factor)) for term in self.terms))

    __rmul__ = __mul__


def infimal(outer: Regularizer, inner: Regularizer) -> Regularizer:
    """Make min over fields v of F(Lu − v) + G(Mv), as in TGV.

    Args:
        outer: F(Lu), of one term.
        inner: G(Mv), of one term.

    >>> import opp_bench as ob
    >>> first, second = ob.norms.l21(ob.Differences(1)), ob.norms.l21(ob.SymmetrisedDerivative())
    >>> infimal(first, 2 * second).terms[0].inner.weight
    2.0
    """
    if any(len(part.terms) != 1 or part.terms[0].inner for part in (outer, inner)):
        raise InputError("infimal() takes two regularizers of one plain term each.")
    return Regularizer((replace(outer.terms[0], inner=inner.terms[0]),))
