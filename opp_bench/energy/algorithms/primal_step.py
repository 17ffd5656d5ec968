"""The primal step of the primal-dual method, for one pixel.

With a = b + Σ Lᵀy, the step is ũ = argmin over x in the box of

    fidelity · Σ w·misfit(x, g) + ⟨a, x⟩ + ½⟨x − u, T⁻¹(x − u)⟩,

where w are the samples' weights, and T is the step size τ or a matrix on the channels. A colour is
a list with one entry for each channel. The formulas are plain arithmetic on those entries, so the
NumPy back end runs them on arrays, and the compiled one traces them into machine code.
"""

from collections.abc import Sequence
from functools import reduce
from operator import mul, sub
from typing import Any, NamedTuple

import numpy as np

from opp_bench.energy.language.misfits import Misfit, Robust

Colour = Sequence[Any]


class PrimalForm(NamedTuple):
    """Which parts the primal step has. Each form needs its own compiled code."""

    misfit: type[Misfit] | None
    """The data term in the step, or None if it has a dual variable of its own."""
    weighted: bool = False
    """Whether each sample's misfit has a weight."""
    linear: bool = False
    """Whether there is a linear term ⟨b, u⟩."""
    boxed: bool = False
    """Whether u is clipped to a box."""
    by_colour: bool = False
    """Whether T is a matrix. That needs a quadratic misfit and no box, or `preconditioned`."""
    preconditioned: bool = False
    """Whether the caller has computed ũ − u itself, and left it in the array `target`."""
    linearised: bool = False
    """Whether there is no step at all, since only `Backend.linearise` is wanted."""


class Step(NamedTuple):
    """The numbers of one iteration. They may change without new compiled code."""

    matrix: Any
    """The channels × channels matrix of the primal step; see `PrimalDual._matrix`."""
    rho: Any = 0.0
    """The over-relaxation ρ, between 0 and 2."""
    tau: Any = 0.0
    """The primal step size τ."""
    sigma: Any = 0.0
    """The dual step size σ, which each term multiplies by its `TermSteps.dual`."""
    field_tau: Any = 0.0
    """The number that each infimal term multiplies by its `TermSteps.field`."""
    fidelity: Any = 0.0
    """The weight of the misfit."""
    low: Any = 0.0
    high: Any = 0.0
    """The bounds of the box."""
    exponent: Any = 0.0
    epsilon: Any = 0.0
    """The parameters s and ε of a `Robust` misfit."""
    floor: Any = 0.0
    """The rounding with which compiled code majorises or linearises a term."""


def product(matrix: Any, vector: Colour) -> Colour:
    """Return matrix·vector."""
    return [sum(map(mul, row, vector)) for row in matrix]


def _solve(matrix: Any, b: Colour) -> Colour:
    """Return the x with matrix·x = b, by Gaussian elimination. The matrix is positive definite."""
    (pivot, *top), *rows = matrix
    if not top:
        return [b[0] / pivot]
    inverse = 1 / pivot
    ratios = [x * inverse for x in top]
    smaller = [[x - r * top[k] for k, x in enumerate(rows[i][1:])] for i, r in enumerate(ratios)]
    rest = _solve(smaller, [b[i] - r * b[0] for i, r in enumerate(ratios, 1)])
    return [reduce(sub, map(mul, ratios, rest), b[0] * inverse), *rest]


def primal_move(form: PrimalForm, step: Step, u: Colour, a: Colour, g: Colour, w: Colour) -> Colour:
    """Return ũ − u for the step that the module's docstring states."""
    if form.preconditioned:
        return product(step.matrix, g) if form.by_colour else g
    if form.weighted and form.by_colour:
        pulls, system = [step.fidelity * weight for weight in w], [*map(list, step.matrix)]
        for c, pull in enumerate(pulls):
            system[c][c] = system[c][c] + pull
        return _solve(system, [pull * (g[c] - u[c]) - a[c] for c, pull in enumerate(pulls)])
    if form.misfit is Misfit and not (form.weighted or form.boxed):
        descent = [step.fidelity * (g[c] - x) - a[c] for c, x in enumerate(u)]
        if form.by_colour:
            return product(step.matrix, descent)
        return [step.matrix[0][0] * each for each in descent]
    moves = []
    for c, x in enumerate(u):
        new = x - step.tau * a[c]
        if form.misfit:
            length = step.tau * step.fidelity * (w[c] if form.weighted else 1)
            parameters = (step.exponent, step.epsilon) if form.misfit is Robust else ()
            new = form.misfit.prox(new, g[c], length, *parameters)
        moves.append((np.minimum(np.maximum(new, step.low), step.high) if form.boxed else new) - x)
    return moves
