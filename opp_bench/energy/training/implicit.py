"""The minimiser of an energy as a differentiable function of the energy's numbers θ.

A minimiser u satisfies ∇ᵤE(u, θ) = 0. By the implicit function theorem, a loss ℓ(u) then has

    ∂ℓ/∂θ = −∂/∂θ ⟨∇ᵤE(u, θ), v⟩,   where   H·v = ∂ℓ/∂u

and H is the Hessian of E at u. So no iteration of the solve is stored, and the gradient is that of
the minimiser and not of some number of steps towards it. L-BFGS finds u. Conjugate gradients find
v, and take each product with H as a finite difference of ∇ᵤE. Both run on the solver's back end.
Only the last derivative is PyTorch's. Samples at which a bound of a box is active do not move with
θ, so they are left out of H. `smoothing.py` rounds any corners of E, and `fields.py` joins the
fields of infimal terms to u. `backward.py` has the backward pass.

Reference:
    K. Samuel and M. Tappen, "Learning optimized MAP estimates in continuously-valued MRF models",
    CVPR 2009.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.algorithms.stopping import (
    MAX_ITERATIONS,
    TOLERANCE,
    Stop,
    converge,
    tightening_for,
)
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.backends.devices import backend_on, checked_device
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.energy.language.validation import checked_positive
from opp_bench.energy.margins import first_iterate, with_margin, with_sizes
from opp_bench.energy.solver import check_arguments, set_up
from opp_bench.energy.tensors.arguments import plain, tracked
from opp_bench.energy.training.fields import fields_of, joined
from opp_bench.errors import InputError
from opp_bench.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Minimiser:
    """The result of a differentiable solve."""

    image: Any
    """The minimiser, as an H×W×3 float32 tensor that carries the gradient."""
    iterations: int
    converged: bool
    """Whether the solve has converged. If not, the gradient is not to be trusted."""
    smoothed: bool
    """Whether non-smooth terms were smoothed, so that the energy differs from the stated one."""


def _observing(problem: Problem, observed: Any) -> Problem:
    """Return the problem with the values of this tensor as its observation."""
    if (shape := np.shape(values := plain(observed))) != problem.observed.shape:
        raise InputError(
            f"observed has the shape {shape}, but the problem's observation has "
            f"{problem.observed.shape}. Give a tensor of that shape."
        )
    return replace(problem, observed=values)


def minimiser(
    problem: Problem,
    regularizer: Regularizer,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    device: str = "cpu",
    *,
    observed: Any = None,
    rounding: float = 0.003,
    move: float = 2e-4,
    backward_tolerance: float = 0.05,
    backward_iterations: int = 100,
    compiled: bool = True,
) -> Minimiser:
    """Minimise an energy as `solve` does, and return a result that PyTorch can differentiate.

    Any number or array in the regularizer may be a tensor that requires a gradient. The gradient is
    that of the minimiser itself, by implicit differentiation. This needs the extra `learned`.

    The result has the members `image`, which is an H×W×3 tensor, `iterations`, `converged` and
    `smoothed`. Do not use the gradient unless it has converged. `smoothed` says that the energy has
    corners, such as those of `norms.l1`, which were rounded.

    Args:
        problem, regularizer, tolerance, max_iterations: As for `solve`.
        device: The PyTorch device of the result, and of the solve. No GPU has been tried.
        observed: A tensor of the shape of `problem.observed` that takes its place, so that it gets
            a gradient too.
        rounding: The ε with which a length t at a corner counts as √(t² + ε²). Smaller values come
            closer to the stated energy, and take more iterations.
        move: The RMS change of u in the finite differences that give products with the Hessian.
            It must be well below the lengths over which the penalties bend.
        backward_tolerance: The relative residual at which the conjugate gradients of the backward
            pass stop. Smaller values give a more exact gradient. They also stop at negative
            curvature.
        backward_iterations: The largest number of those iterations.
        compiled: On the CPU, False runs the solve in PyTorch as on any other device, and not on the
            compiled kernels. That is many times slower.

    >>> import opp_bench as ob, torch
    >>> weight = torch.tensor(0.25, requires_grad=True)
    >>> energy = weight * ob.norms.squared(ob.Differences(1))
    >>> darker = minimiser(Problem([[0.0, 1.0]], sigma=20), energy).image[0, 0, 0]
    >>> darker.backward()  # It is 2·weight / (1 + 4·weight).
    >>> round(darker.item(), 2), round(weight.grad.item(), 2)
    (0.25, 0.5)
    """
    check_arguments(problem, regularizer, "minimiser")
    place, rounding = checked_device(device), checked_positive(rounding, "rounding")
    move = checked_positive(move, "move")
    checked_positive(backward_iterations, "backward_iterations")
    if not 0 <= backward_tolerance < 1:
        raise InputError(f"backward_tolerance must be from 0 to below 1, not {backward_tolerance}.")
    # These two import PyTorch.
    from opp_bench.energy.training.backward import Solved
    from opp_bench.energy.training.smoothing import smoothed

    problem = problem if observed is None else _observing(problem, observed)
    stated, operator = with_margin(regularizer, problem), problem.operator.unbounded()
    # A learned weight has a gradient even where it is 0. Each term gets an identity of its own.
    terms = [replace(t) for t in stated.terms if t.has_effect or (t.tensors and not t.inner)]
    data = stated.data or DataTerm()
    data = data._replace(tensors={**data.tensors, **tracked(observed=observed)})
    start = first_iterate(stated, problem)
    energy, is_smoothed = smoothed(Regularizer(tuple(terms), data, stated.box), rounding, place)
    tightening = tightening_for(energy, problem.task, start)

    energy = with_sizes(energy, start)
    fields = fields_of(list(energy.terms), start)
    operator, energy, start = joined(operator, energy, start, fields)
    energy = replace(energy, terms=tuple(term for term in energy.terms if term.has_effect))
    backend = CompiledBackend if compiled and place.type == "cpu" else backend_on(place)
    step = set_up(QuasiNewton, operator, problem.observed, energy, start, backend)
    outcome = converge(step, Stop(tolerance, max_iterations, tightening=tightening))

    options = rounding, move, backward_tolerance, backward_iterations
    solved = Solved(step, dict(zip(terms, fields, strict=True)), *options)
    return Minimiser(solved.image(place), *outcome, is_smoothed)
