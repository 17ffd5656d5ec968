"""The backward pass through a finished solve. `implicit.py` states its maths."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from opp_bench.energy.algorithms.quasi_newton import QuasiNewton
from opp_bench.energy.backends.torch.numbers import Numbers, tensors_in
from opp_bench.energy.conjugate_gradients import conjugate_gradients
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.smooth import TorchFunction
from opp_bench.energy.language.terms import DataTerm, Term
from opp_bench.energy.training.fields import Field
from opp_bench.energy.training.slopes import data_slope, gradient_of, terms_slope
from opp_bench.imaging.arrays import Image

_LARGEST_PEAK = 10
"""The largest move of one sample in a finite difference, as a multiple of the usual RMS move."""


@dataclass(eq=False)
class Solved:
    """A finished solve, with all that its backward pass needs."""

    step: QuasiNewton
    terms: Mapping[Term, Field | None]
    """The terms as they were before any rounding, each with its field."""
    rounding: float
    move: float
    tolerance: float
    max_iterations: int
    """These four are the options of `minimiser` for the backward pass."""

    @cached_property
    def _learned(self) -> dict[int, Any]:
        """The tensors that the energy's words were given, by their `id`."""
        found = [each for term in self.terms for each in tensors_in(term)]
        found += (self.step.energy.data or DataTerm()).tensors.values()
        return {id(each): each for each in found}

    def image(self, device: Any) -> Any:
        """Return the minimiser without any margin, as a tensor that carries the gradient."""
        summand = torch.zeros(self.step.image.shape, dtype=torch.float32, device=device)
        # A function of the user's may hold learned tensors that only PyTorch's own graph knows of.
        functions = [term for term in self.terms if isinstance(term.norm, TorchFunction)]
        if functions and torch.is_grad_enabled():
            summand = gradient_of(functions, self.step.image, Numbers(summand))
        return _Implicit.apply(self, summand, *self._learned.values())

    def _inverse_hessian_times(self, target: Image) -> Image:
        """Return v with H·v ≈ target, on the samples at which no bound of the box is active."""
        free = self.step.free()

        def hessian_times(direction: Image) -> Image:
            size = max(rms(direction), float(np.abs(direction).max()) / _LARGEST_PEAK)
            if not size:
                return direction
            change = self.step.gradient_change(direction * (self.move / size))
            change *= size / self.move
            return change if free is None else change * free

        def precondition(residual: Image) -> Image:
            result = self.step.preconditioned(residual)
            return result if free is None else result * free

        target = target if free is None else target * free
        limits = self.tolerance, self.max_iterations
        return conjugate_gradients(
            hessian_times, target, np.zeros_like(target), *limits, precondition
        )

    def gradients(self, of_image: Any) -> list[Any]:
        """Return −v and then the gradient for each learned tensor, given that for the image."""
        step, target = self.step, np.zeros_like(self.step.image)
        # The scale keeps the squares of a tiny gradient from underflowing.
        scale = of_image.abs().max().item() or 1.0
        scaled = of_image / -scale
        step.operator.crop(target)[:] = scaled if torch.is_tensor(target) else scaled.numpy()
        direction = self._inverse_hessian_times(target)
        leaves = {key: each.detach().requires_grad_() for key, each in self._learned.items()}
        numbers = Numbers(of_image, leaves)
        found = [scale * numbers.constant(direction)]
        if leaves:
            terms = {term: field for term, field in self.terms.items() if [*tensors_in(term)]}
            with torch.enable_grad():
                slope = terms_slope(terms, step.image, direction, numbers, self.rounding)
                slope = scale * (slope + data_slope(step, direction, numbers))
            inputs = [*leaves.values()]
            # A number may have no effect, as the ε of a data term with the exponent 2 has none.
            slope = slope if slope.requires_grad else slope.requires_grad_()
            found += torch.autograd.grad(slope, inputs, materialize_grads=True)
        return found


class _Implicit(torch.autograd.Function):
    """The minimiser as a function of a summand of ∇ᵤE, and of the learned tensors."""

    @staticmethod
    def forward(context: Any, solved: Solved, summand: Any, *learned: Any) -> Any:
        context.solved = solved
        image = Numbers(summand).constant(solved.step.operator.crop(solved.step.image))
        return image.clone(memory_format=torch.contiguous_format)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, of_image: Any) -> tuple[Any, ...]:
        return None, *context.solved.gradients(of_image)
