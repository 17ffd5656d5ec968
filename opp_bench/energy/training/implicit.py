"""The minimiser of an energy as a differentiable function of the energy's numbers θ.

A minimiser u satisfies ∇ᵤE(u, θ) = 0. By the implicit function theorem, a loss ℓ(u) then has

    ∂ℓ/∂θ = −∂/∂θ ⟨∇ᵤE(u, θ), v⟩,   where   H·v = ∂ℓ/∂u

and H is the Hessian of E at u. So no iteration of the solve is stored, and the gradient is that of
the minimiser and not of some number of steps towards it. L-BFGS finds u. Conjugate gradients find
v, and take each product with H as a finite difference of ∇ᵤE. Both run on the solver's back end.
Only the last derivative is PyTorch's. Samples at which a bound of a box is active do not move with
θ, so they are left out of H. `smoothing.py` rounds any corners of E.

Reference:
    K. Samuel and M. Tappen, "Learning optimized MAP estimates in continuously-valued MRF models",
    CVPR 2009.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.algorithms.stopping import (
    MAX_ITERATIONS,
    TOLERANCE,
    Stop,
    converge,
    tightening_for,
)
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.backends.torch.numbers import Numbers, tensors_in
from opp_bench.energy.conjugate_gradients import conjugate_gradients
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.smooth import TorchFunction
from opp_bench.energy.language.terms import DataTerm, Regularizer, Term
from opp_bench.energy.margins import with_margin, with_sizes
from opp_bench.energy.training.slopes import data_slope, gradient_of, terms_slope
from opp_bench.energy.training.smoothing import smoothed_data, smoothed_term
from opp_bench.imaging.arrays import Image
from opp_bench.problems.problem import Problem

_LARGEST_PEAK = 10
"""The largest move of one sample in a finite difference, as a multiple of the usual RMS move."""


@dataclass(eq=False)
class Minimiser:
    """The result of a differentiable solve."""

    image: Any
    """The minimiser, as an H×W×3 float32 tensor that carries the gradient."""
    iterations: int
    converged: bool
    """Whether the solve has converged. If not, the gradient is not to be trusted."""
    smoothed: bool
    """Whether corners of the energy were rounded, so that this minimises a slightly other one."""


@dataclass(eq=False)
class _Solved:
    """A finished solve, with all that its backward pass needs."""

    step: QuasiNewton
    terms: list[Term]
    """The terms that hold learned numbers, as they were before any rounding."""
    learned: list[Any]
    rounding: float
    move: float
    reduction: float
    limit: int

    def inverse_hessian_times(self, target: Image) -> Image:
        """Return v with H·v ≈ target, on the samples at which no bound of the box is active."""
        free = self.step.free()

        def hessian_times(direction: Image) -> Image:
            size = max(rms(direction), float(np.abs(direction).max()) / _LARGEST_PEAK)
            if not size:
                return direction
            change = self.step.gradient_change(direction * (self.move / size))
            change *= size / self.move
            return change if free is None else change * free

        target = target if free is None else target * free
        start = np.zeros_like(target)
        return conjugate_gradients(hessian_times, target, start, self.reduction, self.limit)

    def gradients(self, of_image: Any) -> tuple[list[Any], Any]:
        """Return the gradient of the loss for each learned tensor, and −v."""
        step, target = self.step, np.zeros_like(self.step.image)
        # The scale keeps the squares of a tiny gradient from underflowing.
        scale = of_image.abs().max().item() or 1.0
        step.operator.crop(target)[:] = (of_image / -scale).cpu().numpy()
        direction = self.inverse_hessian_times(target)
        leaves = [each.detach().requires_grad_() for each in self.learned]
        numbers = Numbers(of_image, dict(zip(map(id, self.learned), leaves, strict=True)))
        found = [None] * len(leaves)
        if leaves:
            with torch.enable_grad():
                slope = terms_slope(self.terms, step.image, direction, numbers, self.rounding)
                slope = slope + data_slope(step, direction, numbers)
            found = torch.autograd.grad(
                slope, leaves, torch.full_like(slope, scale), allow_unused=True
            )
        return list(found), scale * numbers.constant(direction)


class _Implicit(torch.autograd.Function):
    """The minimiser as a function of the learned tensors, and of a summand of ∇ᵤE."""

    @staticmethod
    def forward(context: Any, solved: _Solved, summand: Any, *learned: Any) -> Any:
        context.solved = solved
        return Numbers(summand).constant(solved.step.operator.crop(solved.step.image))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, of_image: Any) -> tuple[Any, ...]:
        of_learned, of_summand = context.solved.gradients(of_image)
        return None, of_summand, *of_learned


def minimiser(
    problem: Problem,
    regularizer: Regularizer,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    device: str = "cpu",
    *,
    rounding: float = 0.003,
    move: float = 2e-4,
    backward_tolerance: float = 0.05,
    backward_iterations: int = 100,
) -> Minimiser:
    """Minimise an energy whose numbers may be tensors, and return a differentiable result.

    Args:
        problem, regularizer, tolerance, max_iterations: As for `solve`.
        device: The PyTorch device of the result.
        rounding: The ε with which corners are rounded. Smaller values come closer to the stated
            energy, and take more iterations.
        move: The RMS change of u in the finite differences that give products with the Hessian.
        backward_tolerance: The relative residual at which the conjugate gradients of the backward
            pass stop. They also stop at negative curvature.
        backward_iterations: The largest number of those iterations.
    """
    stated, operator = with_margin(regularizer, problem), problem.operator.unbounded()
    data = stated.data or DataTerm()
    active = [term for term in stated.terms if term.has_effect or term.tensors]
    terms = [smoothed_term(term, rounding) for term in active]
    smooth_data = smoothed_data(data, rounding)
    is_smoothed = terms != active or smooth_data is not data
    energy = replace(stated, terms=tuple(t for t in terms if t.has_effect), data=smooth_data)

    start = operator.first_guess(problem.observed)
    step = QuasiNewton(
        operator, problem.observed, with_sizes(energy, start), start, CompiledBackend
    )
    tightening = tightening_for(energy, problem.task, step.image)
    outcome = converge(step, Stop(tolerance, max_iterations, tightening=tightening))

    # A function of the user's may hold learned tensors that only PyTorch's own graph knows of.
    functions = [term for term in active if isinstance(term.norm, TorchFunction)]
    summand = torch.zeros(start.shape, device=device)
    if functions and torch.is_grad_enabled():
        summand = gradient_of(functions, step.image, Numbers(summand))
    held = [term for term in active if any(True for _ in tensors_in(term))]
    learned = {id(each): each for term in held for each in tensors_in(term)}
    learned |= {id(each): each for each in data.tensors.values()}
    options = rounding, move, backward_tolerance, backward_iterations
    solved = _Solved(step, held, [*learned.values()], *options)
    return Minimiser(_Implicit.apply(solved, summand, *solved.learned), *outcome, is_smoothed)
