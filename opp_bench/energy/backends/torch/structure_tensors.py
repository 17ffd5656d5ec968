"""The PyTorch form of `norms.log_det`. `language/structure_tensors.py` states its formula."""

from functools import partial
from typing import Any

import numpy as np
import torch

from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.structure_tensors import LogDet, pooling_matrix

_SMALL_POWER = 0.01
"""Below this |p|, a series replaces (detᵖ − 1)/p, whose derivative by p cancels to noise."""


def _pooling(length: int, spacing: int, numbers: Numbers) -> tuple[Any, Any]:
    """Return the matrix of sites × pixels that takes the means along an axis, and the masses."""
    matrix = pooling_matrix(length, spacing).toarray()
    masses = matrix.sum(axis=1)
    return numbers.constant(matrix / masses[:, None]), numbers.constant(masses)


def _raised(logs: Any, norm: LogDet, numbers: Numbers) -> Any:
    """Return (detᵖ − 1)/p, given log det as groups × sites."""
    if not (norm.powers.any() or "powers" in norm.tensors):
        return logs
    powers = numbers.of(norm, "powers", norm.powers)[:, None]
    exponents, is_small = powers * logs, np.abs(norm.powers[:, None]) < _SMALL_POWER
    if not is_small.any():
        return torch.expm1(exponents) / powers
    series = logs * (1 + exponents * (1 / 2 + exponents * (1 / 6 + exponents / 24)))
    if is_small.all():
        return series
    chosen = numbers.once((norm, "small"), lambda: numbers.constant(is_small))
    return torch.where(chosen, series, torch.expm1(exponents) / torch.where(chosen, 1, powers))


def log_det(norm: LogDet, x: Any, numbers: Numbers) -> Any:
    """Return the norm's value at a map's result x."""
    height, width, channels = x.shape[-3:]
    mixing = numbers.of(norm, "mixing", norm.numbers_for(tuple(x.shape))[0])
    inverses = (1 / numbers.of(norm, "scales", norm.scales)).expand(-1, channels).unbind(1)
    responses = x.reshape(-1, height, width, channels).movedim(-1, 0).contiguous().unbind()
    (rows, row_masses), (columns, column_masses) = (
        numbers.once((length, norm.spacing), partial(_pooling, length, norm.spacing, numbers))
        for length in (height, width)
    )

    def entry(a: int, b: int) -> Any:
        """Return one entry of the scaled tensors, as groups × sites."""
        products = responses[a] * responses[b]
        products = rows @ (products @ columns.T) if norm.spacing > 1 else products
        return (mixing * (inverses[a] * inverses[b])[:, None]) @ products.flatten(1)

    # The determinant is the product of the pivots of Gaussian elimination, each of which is ≥ 1.
    determinants = first = 1 + entry(0, 0)
    if channels > 1:
        below = entry(1, 0)
        ratio = below / first
        second = 1 + (entry(1, 1) - ratio * below).clamp(min=0)
        determinants = determinants * second
    if channels > 2:
        corner = entry(2, 0)
        rest = entry(2, 1) - ratio * corner
        third = entry(2, 2) - corner * corner / first - rest * rest / second
        determinants = determinants * (1 + third.clamp(min=0))
    masses = torch.outer(row_masses, column_masses).flatten()
    sums = _raised(determinants.log(), norm, numbers) @ masses
    return sums @ numbers.of(norm, "weights", norm.weights)
