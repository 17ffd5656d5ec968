"""Norms for the algorithms to call with tensors, where their own code needs NumPy arrays."""

from dataclasses import replace
from typing import Any

import torch

from opp_bench.energy.backends.torch.norms import value_of
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import Norm, Term
from opp_bench.energy.tensors.arrays import as_array


class Differentiated(SmoothFunction):
    """A term's norm with its pixel weights, whose gradient comes from its PyTorch form.

    It takes tensors or NumPy arrays, and returns the same kind. `rounding` is the ε for corners.
    """

    def __init__(self, term: Term, numbers: Numbers, rounding: float = 0.0) -> None:
        self._term, self._numbers, self._rounding = replace(term, weight=1.0), numbers, rounding

    def value(self, x: Any) -> float:
        return self.linearised(x)[0]

    def linearised(self, x: Any) -> tuple[float, Any]:
        tensor = self._numbers.constant(x).detach().requires_grad_()
        with torch.enable_grad():
            value = value_of(self._term, tensor, self._numbers, self._rounding)
        (gradient,) = torch.autograd.grad(value, tensor, materialize_grads=True)
        return value.item(), as_array(gradient) if torch.is_tensor(x) else gradient.cpu().numpy()


class HostNorm(Norm):
    """A convex norm that runs in NumPy, with a round trip to the host for each call."""

    def __init__(self, norm: Norm) -> None:
        self._norm = norm

    def value(self, x: Any) -> float:
        return self._norm.value(x.numpy())

    def at_pixels(self, x: Any, entry_weights: Any = None) -> Any:
        return as_array(self._norm.at_pixels(x.numpy()), like=x)

    def dual_step(self, y: Any, weight: float, sigma: float) -> Any:
        return as_array(self._norm.dual_step(y.numpy(), weight, sigma), like=y)
