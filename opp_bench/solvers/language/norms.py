"""Norms for regularizers. At each pixel they see a matrix: derivatives × channels.

Each is called on a linear map.

>>> import opp_bench as ob
>>> len((l21(ob.Differences(1)) + 0.5 * nuclear(ob.Differences(2))).terms)
2
"""

from collections.abc import Callable

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap
from opp_bench.solvers.language.terms import Regularizer, Term

_TINY = 1e-20


class Norm:
    """A convex function F of your own. Calling it on a linear map L gives the regularizer F(Lu).

    Args:
        prox: prox(x, t) = argmin_z t·F(z) + ½‖z − x‖².

    >>> import opp_bench as ob
    >>> squares = Norm(lambda x, t: x / (1 + t))
    >>> smooth = ob.solve(ob.Problem([[0.0, 1.0]], sigma=20), 0.5 * squares(ob.Differences(1)))
    >>> smooth.image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """

    def __init__(self, prox: Callable[[Image, float], Image]) -> None:
        self._prox = prox

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        """The proximal map of σ·(weight·F)*, by Moreau's identity."""
        return y - sigma * self._prox(y / sigma, weight / sigma)

    def __call__(self, operator: LinearMap) -> Regularizer:
        return Regularizer((Term(1.0, self, operator),))


class _Projected(Norm):
    """A norm given by the projection onto a ball of its dual norm."""

    def __init__(self, project: Callable[[Image, float], Image]) -> None:
        self._project = project

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        return self._project(y.reshape(-1, *y.shape[-3:]), weight).reshape(y.shape)


def _lengths(y: Image) -> Image:
    return np.sqrt(np.square(y).sum(axis=0))


def _within(y: Image, lengths: Image, radius: float | Image) -> Image:
    return y * np.minimum(radius / (lengths + _TINY), 1)


def _map_singular_values(y: Image, change: Callable[[Image], Image]) -> Image:
    """Apply `change` to each pixel's singular values, which it gets largest first on axis 0."""
    if len(y) != 2:
        left, values, right = np.linalg.svd(np.moveaxis(y, 0, -2), full_matrices=False)
        changed = np.moveaxis(change(np.moveaxis(values, -1, 0)), 0, -1)
        return np.moveaxis(left * changed[..., None, :] @ right, -2, 0)
    # Two rows are made orthogonal by one rotation.
    top, bottom = y
    angle = np.arctan2(2 * (top * bottom).sum(-1), (top * top - bottom * bottom).sum(-1)) / 2
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    major, minor = cos * top + sin * bottom, cos * bottom - sin * top
    values = np.sqrt([np.square(major).sum(-1), np.square(minor).sum(-1)])
    scales = (change(values) / (values + _TINY))[..., None]
    major, minor = major * scales[0], minor * scales[1]
    result = np.empty_like(y)
    result[0], result[1] = cos * major - sin * minor, sin * major + cos * minor
    return result


def _onto_simplex(values: Image, radius: float) -> Image:
    """Project values, sorted largest first, onto those that sum to at most `radius`."""
    shift, running = np.zeros_like(values[0]), np.zeros_like(values[0])
    for count, value in enumerate(values, 1):
        running += value
        shift = np.maximum(shift, (running - radius) / count)
    return np.maximum(values - shift, 0)


def _blomgren_chan_ball(y: Image, radius: float) -> Image:
    """Cap each channel's lengths at rᵢ, where Σ rᵢ² = radius² and Σₓ (length − rᵢ)₊ = λ·rᵢ."""
    from scipy.optimize import brentq

    lengths = _lengths(y)
    ordered = np.sort(np.moveaxis(lengths, -1, 0).reshape(y.shape[-1], -1))[:, ::-1]
    if np.square(ordered[:, 0], dtype=np.float64).sum() <= radius**2:
        return y
    sums = np.cumsum(ordered, axis=1, dtype=np.float64)
    # The λ from which on each further pixel is capped.
    joins = sums[:, 1:] / (ordered[:, 1:] + _TINY) - np.arange(2, sums.shape[1] + 1)

    def caps(multiplier: float) -> Image:
        last = np.array([np.searchsorted(row, multiplier) for row in joins])
        return sums[np.arange(len(sums)), last] / (last + 1 + multiplier)

    def excess(multiplier: float) -> float:
        return float(np.linalg.norm(caps(multiplier))) - radius

    found = brentq(excess, 0, 2 * sums[:, -1].sum() / radius) if excess(0) > 0 else 0
    return _within(y, lengths, caps(found).astype(y.dtype))


l1 = _Projected(lambda y, radius: np.clip(y, -radius, radius))
"""Σ of all absolute values: anisotropic, channel by channel."""

l21 = _Projected(lambda y, radius: _within(y, _lengths(y), radius))
"""Σ over pixels and channels of the Euclidean length of the derivatives."""

frobenius = _Projected(
    lambda y, radius: _within(y, np.sqrt(np.square(y).sum(axis=0).sum(axis=-1))[..., None], radius)
)
"""Σ over pixels of the Euclidean length of all derivatives of all channels."""

nuclear = _Projected(lambda y, radius: _map_singular_values(y, lambda s: np.minimum(s, radius)))
"""Σ over pixels of the sum of the singular values."""

spectral = _Projected(lambda y, radius: _map_singular_values(y, lambda s: _onto_simplex(s, radius)))
"""Σ over pixels of the largest singular value."""

blomgren_chan = _Projected(_blomgren_chan_ball)
"""The Euclidean length, over channels, of each channel's `l21`."""
