"""The PyTorch form of each norm: its value at a tensor, which autograd can differentiate twice.

A norm that has corners is rounded with a small ε: each length or singular value s counts as
√(s² + ε²), and the largest of several as ε·log Σ exp(s/ε).
"""

import math
from dataclasses import replace
from functools import singledispatch
from typing import Any

import torch

from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.backends.torch.structure_tensors import log_det
from opp_bench.energy.language.built_in_norms import BlomgrenChan, PixelNorm
from opp_bench.energy.language.pixel_function import PixelFunction
from opp_bench.energy.language.sizes import arranged
from opp_bench.energy.language.smooth import SmoothFunction, TorchFunction
from opp_bench.energy.language.structure_tensors import LogDet
from opp_bench.energy.language.terms import Norm, Term
from opp_bench.energy.tensors.arrays import as_array

_FLOOR = 1e-12
"""This is added under each root, since the root of 0 has no derivative."""


def value_of(term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    """Return weight·F(x) for a term, where x is the result of its map and `rounding` is the ε."""
    rounding = 0.0 if term.norm.is_smooth else rounding
    return numbers.of(term, "weight", term.weight) * _value(term.norm, term, x, numbers, rounding)


@singledispatch
def _value(norm: Norm, term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    """Return F(x), with the term's weights for each pixel and row."""
    raise NotImplementedError(f"{type(norm).__name__} has no PyTorch form.")


def _norm(sizes: Any, p: float, axes: Any, rounding: float) -> Any:
    """Return the ℓᵖ norm of positive numbers along some axes, for p = 1, 2 or ∞."""
    if p == math.inf:
        return rounding * torch.logsumexp(sizes / rounding, axes)
    return sizes.sum(axes) if p == 1 else sizes.square().sum(axes).sqrt()


def _eigenvalues(y: Any, rounding: float) -> Any:
    """Return the squared singular values of rows × … × columns, ascending along the first axis.

    Equal ones are split slightly, since their derivatives do not exist.
    """
    y, split = y.double(), 1e-3 * rounding**2
    y = y.swapaxes(0, -1) if len(y) > y.shape[-1] else y
    if len(y) == 2:
        first, second = y.square().sum(-1)
        spread = (((first - second) / 2) ** 2 + (y[0] * y[1]).sum(-1) ** 2 + split**2).sqrt()
        return (first + second) / 2 + torch.stack([-spread, spread])
    matrices = y.movedim(0, -2)
    shifts = torch.diag(split * torch.arange(len(y), dtype=y.dtype, device=y.device))
    return torch.linalg.eigvalsh(matrices @ matrices.mT + shifts).movedim(-1, 0)


def _arguments(function: PixelFunction, y: Any, epsilon: Any) -> Any:
    """Return the numbers that the penalty is applied to, as rows × … × columns."""
    if function.group == "singular":
        squares = _eigenvalues(y, epsilon)[..., None]
        if function.combination == "gap":
            gap = squares[-1:] - squares[:-1].sum(0)
            return ((gap**2 + epsilon**4) ** 0.25).to(y.dtype)
        squares = squares.to(y.dtype)
    else:
        axes = {"channel": (0,), "pixel": (0, -1)}.get(function.group)
        squares = (y * y).sum(axes, keepdim=True) if axes else y * y
    sizes = (squares + (epsilon**2 + _FLOOR)).sqrt()
    if function.combination == "each" or function.group == "pixel":
        return sizes
    if function.combination == "nested":
        p, q = function.exponents
        return _norm(_norm(sizes, p, 0, epsilon), q, -1, epsilon)[None, ..., None]
    p = 1 if function.combination == "sum" else math.inf
    return _norm(sizes, p, (0, -1), epsilon)[None, ..., None]


@_value.register
def _pixel_norm(norm: PixelNorm, term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    function, penalty = norm.function, norm.function.penalty
    epsilon = numbers.of(norm, "epsilon", function.epsilon) if function.epsilon else rounding
    lengths = _arguments(function, arranged(x, function.layout), epsilon)
    if (exponent := numbers.of(norm, "exponent", None)) is not None:
        values = lengths**exponent
    else:  # The penalty's own formula, which is written for NumPy, runs on these tensors.
        parameter = as_array(numbers.of(norm, "parameter", penalty.parameter))
        values = replace(penalty, parameter=parameter).value(as_array(lengths))
        values = values.as_subclass(torch.Tensor)
    if term.pixel_weights is not None:
        values = values * numbers.of(term, "pixel_weights", term.pixel_weights)[..., None]
    if term.row_weights is not None:
        return values.sum((1, 2, 3)) @ numbers.of(term, "row_weights", term.row_weights)
    return values.sum()


@_value.register
def _blomgren_chan(
    norm: BlomgrenChan, term: Term, x: Any, numbers: Numbers, rounding: float
) -> Any:
    lengths = _arguments(PixelFunction("channel", "each"), arranged(x, "pixel"), rounding)
    return torch.linalg.vector_norm(lengths.sum((0, 1, 2)))


@_value.register
def _log_det(norm: LogDet, term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    return log_det(norm, x, numbers)


@_value.register
def _in_numpy(norm: SmoothFunction, term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    """Return the function's tangent at x. That is enough, since only its weight can be learned."""
    value, gradient = norm.linearised(x.detach().cpu().numpy())
    return value + (numbers.constant(gradient) * (x - x.detach())).sum()


@_value.register
def _in_torch(norm: TorchFunction, term: Term, x: Any, numbers: Numbers, rounding: float) -> Any:
    result = norm.of_tensor(x)[1].as_subclass(torch.Tensor)
    norm.check_one_number(result)
    return result.reshape(()).to(x.dtype)
