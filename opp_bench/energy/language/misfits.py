"""Misfits: the cost of the distance between a prediction z = Ku and the observation g.

Each `prox` is plain arithmetic, so it runs on NumPy arrays and can be traced into compiled code.
Here `sigma` is the step size of a dual variable, and not a noise level.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from opp_bench.energy.language.penalties import TINY
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image

_NEWTON_STEPS = 6


def rms(values: Image) -> float:
    """Return the root mean square. It avoids BLAS, whose rounding depends on its threads."""
    return math.sqrt(np.einsum("ijk,ijk->i", values, values).sum(dtype=np.float64) / values.size)


@dataclass(frozen=True)
class Misfit:
    """The misfit ½‖z − g‖², and the base class of the others."""

    def at_samples(self, z: Image, g: Image) -> Image:
        """Return what each sample adds to the misfit."""
        return np.square(z - g) / 2

    @staticmethod
    def prox(z: Any, g: Any, step: Any) -> Any:
        """Return argmin_x step·misfit(x, g) + ½(x − z)², sample by sample."""
        return z + (g - z) * (step / (1 + step))

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        """Return the proximal map of σ·(weight·misfit)* at y, where * is the convex conjugate."""
        return (y - sigma * g) * (weight / (weight + sigma))


SQUARES = Misfit()


@dataclass(frozen=True)
class ColourSquares(Misfit):
    """The misfit ½‖C(z − g)‖², where the matrix C multiplies each pixel's colour.

    It couples the channels, so only `dual_step` applies, and not `prox`.
    """

    precision: tuple[tuple[float, ...], ...]
    """The 3×3 matrix CᵀC."""

    def gradient(self, residual: Image) -> Image:
        """Return the misfit's gradient where z − g is `residual`."""
        return _times(np.array(self.precision), residual)

    def at_samples(self, z: Image, g: Image) -> Image:
        return (z - g) * self.gradient(z - g) / 2

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        scaled = weight * np.array(self.precision)
        return _times(np.linalg.solve(scaled + sigma * np.eye(3), scaled), y - sigma * g)


def _times(matrix: Image, x: Image) -> Image:
    """Return x with each colour multiplied by the 3×3 matrix."""
    if x.shape[2] != 3:
        raise InputError(f"colour= needs an observation with 3 channels, not {x.shape[2]}.")
    matrix = np.asarray(matrix, like=x).astype(x.dtype)
    return np.einsum("ab,ijb->ija", matrix, x, out=np.empty_like(x))


class Absolute(Misfit):
    """The misfit ‖z − g‖₁."""

    def at_samples(self, z: Image, g: Image) -> Image:
        return np.abs(z - g)

    @staticmethod
    def prox(z: Any, g: Any, step: Any) -> Any:
        return np.minimum(np.maximum(g, z - step), z + step)

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        return np.clip(y - sigma * g, -weight, weight)


class Poisson(Misfit):
    """The Kullback-Leibler divergence Σ z − g + g·log(g/z), for z ≥ 0. A negative g counts as 0."""

    def at_samples(self, z: Image, g: Image) -> Image:
        from scipy.special import kl_div

        # An iterate may lie just below 0, which must not make the energy infinite.
        return kl_div(np.maximum(g, 0), np.where(z > -1e-3, np.maximum(z, 1e-12), z))

    @staticmethod
    def prox(z: Any, g: Any, step: Any) -> Any:
        half = 0.5 * (z - step)
        moved = half + np.sqrt(half * half + step * np.maximum(g, 0))
        return z + (moved - z) * np.less(0, step)  # A sample with the weight 0 is not constrained.

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        half = (weight - y) / 2
        return weight - half - np.sqrt(half * half + sigma * weight * np.maximum(g, 0))


@dataclass(frozen=True)
class Ball(Misfit):
    """The constraint that the RMS of z − g is at most the radius.

    Its value counts as 0, since callers test the constraint apart. It couples all samples, so only
    `dual_step` applies, and not `prox`.
    """

    radius: float

    def at_samples(self, z: Image, g: Image) -> Image:
        return np.zeros_like(g)

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        moved = y - sigma * g
        return moved * max(0.0, 1 - sigma * self.radius / (rms(moved) + 1e-30))


@dataclass(frozen=True)
class Robust(Misfit):
    """The misfit Σ ((z − g)² + ε²)^(s/2) / s, for 0 < s ≤ 2.

    A convex solve takes its proximal map. A non-convex one majorises it by weighted squares.
    """

    s: float
    epsilon: float

    def at_samples(self, z: Image, g: Image) -> Image:
        return (np.square(z - g) + self.epsilon**2) ** (self.s / 2) / self.s

    def weights(self, residual: Any, floor: float = 0.0) -> Any:
        """Return the w for which w·r²/2, plus a constant, touches the misfit from above here.

        A `floor` rounds the corner at 0 further, as a larger ε would.
        """
        return (np.square(residual) + self.epsilon**2 + floor**2) ** (self.s / 2 - 1)

    @staticmethod
    def prox(z: Any, g: Any, step: Any, s: Any = 1.0, epsilon: Any = 1e-3) -> Any:
        """Return the proximal map, for s ≥ 1.

        The new residual r solves r + step·r·(r² + ε²)^(s/2 − 1) = |z − g|. The left side is concave
        in r, so Newton's method lands below the root at its first step, and then rises to it.
        """
        r = distance = np.abs(z - g)
        for _ in range(_NEWTON_STEPS):
            square = r * r + np.maximum(epsilon * epsilon, TINY)
            pull, bend = step * square ** (0.5 * s - 1), (2 - s) * r * r / square
            r = np.maximum((distance - pull * bend * r) / (1 + pull * (1 - bend)), 0)
        return g + np.copysign(r, z - g)

    def dual_step(self, y: Image, g: Image, weight: Any, sigma: float) -> Image:
        moved = y - sigma * g
        return moved - sigma * self.prox(moved / sigma, 0, weight / sigma, self.s, self.epsilon)
