"""The values and proximal maps of the built-in norms, on NumPy arrays.

An argument x has the axes derivatives… × H × W × channels. `norms.py` names the instances.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from opp_bench.energy.language import penalties
from opp_bench.energy.language.chains import chain_of, entries_of
from opp_bench.energy.language.nested_norms import descending
from opp_bench.energy.language.penalties import TINY
from opp_bench.energy.language.pixel_function import PixelFunction
from opp_bench.energy.language.sizes import Parts, check_layout, take_apart
from opp_bench.energy.language.terms import Norm, Regularizer, Term
from opp_bench.energy.language.validation import checked_exponent
from opp_bench.energy.tensors.arguments import Tensors, is_tensor, tracked
from opp_bench.errors import EnergyWarning, InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap

_SEARCH_POINTS, _SEARCH_ROUNDS = 32, 7


def _least(cost: Callable[[Image], Image], shape: tuple[int, ...]) -> Image:
    """Return for each element the s in [0, 1] with the least cost, found on ever finer grids."""
    best, lowest, width = np.full(shape, 0.5), np.full(shape, np.inf), 1.0
    for _ in range(_SEARCH_ROUNDS):
        centre = best
        for offset in np.linspace(-width / 2, width / 2, _SEARCH_POINTS + 1):
            found = cost(place := np.clip(centre + offset, 0, 1))
            best, lowest = np.where(found < lowest, place, best), np.minimum(found, lowest)
        width *= 2 / _SEARCH_POINTS
    return best


def _warn_of_likely_mistakes(linear_map: LinearMap, entries: tuple[int, ...]) -> None:
    """Warn if the singular values of the map's matrix are probably not what was meant."""
    rows, columns, chain = math.prod(entries[:-1]), entries[-1], chain_of(linear_map)
    if chain and not chain.outer and chain.local.name in ((2,), (1, 1), ("hessian",)):
        meant = "For the Hessian-Schatten norm, take Hessian() with per='channel'."
    elif rows == 1 and columns > 3:
        meant = "For a matrix with a row for each neighbour, give the map join='derivatives'."
    else:
        return
    warnings.warn(
        f"This takes the singular values of one {rows}×{columns} matrix of derivatives × channels "
        f"at each pixel. {meant} To keep it as it is, add per='pixel'.",
        EnergyWarning,
        stacklevel=3,
    )


class PixelNorm(Norm):
    """A norm that is the sum over all pixels of a `PixelFunction`. It need not be convex.

    Its `tensors` may hold the penalty's `parameter`, the `exponent` of a power, and `epsilon`.
    """

    def __init__(self, function: PixelFunction, tensors: Tensors | None = None) -> None:
        self.function, self.tensors = function, tensors or {}
        self.is_convex, self.is_smooth = function.is_convex, function.is_smooth

    def __call__(
        self, operator: LinearMap, per: Literal["pixel", "channel"] | None = None
    ) -> Regularizer:
        """Return the regularizer F(Lu). With per="channel", F is taken of each channel apart."""
        function, whole = self.function, super().__call__(operator)
        if per not in (None, "pixel", "channel"):
            raise InputError(f"per is 'pixel' or 'channel', not {per!r}.")
        entries = entries_of(operator) if function.group == "singular" else None
        if per != "channel":
            if entries and not per and function.is_convex:
                _warn_of_likely_mistakes(operator, entries)
            return whole
        if function.group == "singular":
            check_layout(entries[:-1] if entries else (2, 2), "channel")
            return Norm.__call__(PixelNorm(replace(function, layout="channel")), operator)
        # The other named norms are the Euclidean length, or add up the channels already.
        by_column = replace(function, group="channel", combination="each")
        if function.group == "pixel" and function.penalty == penalties.LINEAR:
            by_column = replace(by_column, combination="sum")
        return PixelNorm(by_column)(operator) if function.group == "pixel" else whole

    def parts(self, x: Image, extra: Image | float | None) -> Parts:
        """Return each pixel's matrix as sizes and directions; see `take_apart`."""
        parts = take_apart(x, self.function.group, extra, self.function.layout)
        self.function.check_rank(len(parts.sizes))
        return parts

    def at_pixels(self, x: Image, entry_weights: Image | None = None) -> Image:
        sizes = list(self.parts(x, self.function.epsilon).sizes)
        values = self.function.value(sizes, None if entry_weights is None else list(entry_weights))
        return values.sum(axis=0) if self.function.layout == "channel" else values

    def value(self, x: Image) -> float:
        return float(self.at_pixels(x if is_tensor(x) else np.asarray(x)).sum(dtype=np.float64))

    def dual_sizes(self, sizes: Image, weights: Any, sigma: float) -> Image:
        """Return the sizes after `dual_step`. Each pixel and size may have a weight of its own."""
        if self.function.is_separable:
            return self.function.penalty.dual(sizes, weights, sigma)
        weight = weights[0] if np.ndim(weights) else weights
        found = self.function.dual(list(sizes), [weight], sigma)
        return np.stack([np.stack(each) if isinstance(each, list) else each for each in found])

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        sizes, resized = self.parts(y, None)
        return resized(self.dual_sizes(sizes, weight, sigma))

    def prox(self, x: Image, t: float) -> Image:
        """Return argmin_z t·F(z) + ½‖z − x‖².

        Where that has no closed form, it is found by a search along a curve. No solver uses that.
        """
        x, function = np.asarray(x, np.float64), self.function
        if function.is_convex and function.epsilon is None:
            return x - self.dual_step(x, t, 1.0)
        sizes, resized = self.parts(x, None)
        # The minimiser keeps the directions of x, and its sizes lie on curve(s) for some s.
        if function.combination == "each":
            sizes = sizes[None]
        top, epsilon = sizes.max(axis=0), function.epsilon or 0

        def curve(s: Image) -> Image:
            if function.combination == "max":
                return np.minimum(sizes, s * top)
            if function.combination != "gap" or len(sizes) == 1:
                return np.maximum(sizes - (1 - s) * top, 0)
            ray = np.where(sizes == top, 1, s)
            gain = (ray * sizes).sum(axis=0) - t * function.value(descending(list(ray)))
            return ray * np.maximum(gain, 0) / np.square(ray).sum(axis=0)

        def cost(s: Image) -> Image:
            new = curve(s)
            distance = np.square(new - sizes).sum(axis=0) / 2
            return t * function.value(list(np.hypot(new, epsilon))) + distance

        found = curve(_least(cost, top.shape))
        return resized(found[0] if function.combination == "each" else found)

    def raised(self, p: float) -> "PixelNorm":
        function, penalty = self.function, self.function.penalty
        is_power = isinstance(penalty, penalties.Power | penalties.Squared)
        exponent = 1.0 if penalty == penalties.LINEAR else penalty.parameter if is_power else None
        is_sum_of_powers = function.combination == "each" and function.group != "pixel"
        if exponent is None or function.combination in ("gap", "nested") or is_sum_of_powers:
            return super().raised(p)
        exponent = self.tensors.get("exponent", exponent) * p
        raised = replace(function, penalty=penalties.power(checked_exponent(exponent)))
        return PixelNorm(raised, {**self.tensors, **tracked(exponent=exponent)})


class BlomgrenChan(Norm):
    """The Euclidean length of the vector of the channels' total variations.

    P. Blomgren and T. Chan, "Color TV: total variation methods for restoration of vector-valued
    images", IEEE Trans. Image Process., 1998.
    """

    def __init__(self) -> None:
        pass

    def value(self, x: Image) -> float:
        lengths = take_apart(np.asarray(x), "channel").sizes
        return float(np.linalg.norm(lengths.reshape(len(lengths), -1).sum(1, dtype=np.float64)))

    def prox(self, x: Image, t: float) -> Image:
        return x - self.dual_step(x, t, 1.0)

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        """Return the projection of y onto the ball of the dual norm with the radius `weight`.

        It caps the lengths in channel i at rᵢ, where Σᵢ rᵢ² = weight², and one multiplier λ gives
        Σ over the pixels of (length − rᵢ)₊ = λ·rᵢ in every channel.
        """
        from scipy.optimize import brentq

        lengths, resized = take_apart(y, "channel")
        ordered = np.sort(lengths.reshape(len(lengths), -1))[:, ::-1]
        if np.square(ordered[:, 0], dtype=np.float64).sum() <= weight**2:
            return y
        sums = np.cumsum(ordered, axis=1, dtype=np.float64)
        # Each further pixel is capped once λ exceeds its entry here.
        joins = sums[:, 1:] / (ordered[:, 1:] + TINY) - np.arange(2, sums.shape[1] + 1)

        def caps(multiplier: float) -> Image:
            last = np.array([np.searchsorted(row, multiplier) for row in joins])
            return sums[np.arange(len(sums)), last] / (last + 1 + multiplier)

        def excess(multiplier: float) -> float:
            return float(np.linalg.norm(caps(multiplier))) - weight

        found = brentq(excess, 0, 2 * sums[:, -1].sum() / weight) if excess(0) > 0 else 0
        return resized(np.minimum(lengths.T, caps(found).astype(y.dtype)).T)


def pixel_function(term: Term) -> PixelFunction | None:
    """Return what a built-in norm computes at each pixel, or None for a user's own norm."""
    if type(term.norm) is BlomgrenChan:
        return PixelFunction("channel", "each")
    return term.norm.function if type(term.norm) is PixelNorm else None
