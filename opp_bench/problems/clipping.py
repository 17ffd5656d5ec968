"""The effect of clipping to [0, 1] on a known noise: a biased mean, and changed noise levels.

Every σ here is in 8-bit units.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from opp_bench.imaging.arrays import Image, as_floats
from opp_bench.imaging.colour import to_opponent
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.noise import NoiseModel

_LARGEST_SIDE, _TILE = 512, 64


def sample_of(image: NDArray[Any]) -> NDArray[Any]:
    """Return at most 512×512 pixels for statistics, as tiles spread evenly over a larger image."""
    for axis in (0, 1):
        if image.shape[axis] > _LARGEST_SIDE:
            starts = np.linspace(0, image.shape[axis] - _TILE, _LARGEST_SIDE // _TILE).astype(int)
            image = image.take((starts[:, None] + np.arange(_TILE)).ravel(), axis)
    return image


def without_clipping_bias(mean: Image, sigma: float, noise: NoiseModel) -> Image:
    """Return the image u for which the expected value of clip(u + noise) is `mean`.

    Clipping pulls the mean towards mid-grey. The noise is taken to be Gaussian.
    """
    std = sigma / 255 * (math.sqrt(2 / 3) if noise.kind == "opponent" else 1) + 1e-9
    levels = np.linspace(0, 1, 256)

    def above(floor: float) -> Image:
        z = (levels - floor) / std
        return std * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    # NumPy's search begins at its last result, so it is quicker on one channel after another.
    planar = np.interp(np.moveaxis(mean, -1, 0), above(0) - above(1), levels)
    return np.ascontiguousarray(np.moveaxis(planar, 0, -1))


def rough_clean(observed: Image, sigma: float, noise: NoiseModel) -> Image:
    """Return a rough estimate of the clean image: a Gaussian blur, less the bias of clipping."""
    return without_clipping_bias(gaussian_filter(observed, (1.5, 1.5, 0)), sigma, noise)


def true_sigmas(observed: Image, sigma: float, noise: NoiseModel) -> tuple[float, float, float]:
    """Return the RMS of an image's noise in the opponent channels o₁, o₂ and o₃, after clipping.

    The result is in 8-bit units. It is exact for unclipped white Gaussian noise. Any other noise is
    simulated on a rough estimate of the clean image, and measured there.

    Args:
        observed: The noisy image, on [0, 1].
        sigma: The level at which the noise was drawn, in 8-bit units.
        noise: The noise model.

    >>> true_sigmas(np.full((8, 8, 3), 0.5), 20.0, NoiseModel("opponent", clip=False))
    (0.0, 20.0, 20.0)
    """
    if not noise.clip and noise.kind in WHITE_GAUSSIAN:
        return noise.opponent_sigmas(sigma)
    clean = rough_clean(sample_of(as_floats(observed)), sigma, noise)
    error = to_opponent(noise.corrupt(clean, sigma, seed=0) - clean)
    first, second, third = 255 * np.sqrt(np.square(error).mean(axis=(0, 1)))
    return float(first), float(second), float(third)
