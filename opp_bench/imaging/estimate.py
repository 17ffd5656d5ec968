"""What a noisy image tells about its noise. σ is in 8-bit units.

Clipping removes noise from chroma and adds some to lightness, by amounts that depend on the
image. Both functions therefore replay the noise on a rough estimate of the clean image.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import to_opponent
from opp_bench.imaging.noise import NoiseModel

_BLOCK = 16
_LARGEST_SIDE, _TILE = 512, 64
# Lightness has as much noise as chroma under RGB noise; under opponent noise, at most 0.3 of it.
_RGB_ENERGY_RATIO = 0.55


def _sample(image: Image) -> Image:
    """A large image's statistics come from tiles spread evenly over it."""
    for axis in (0, 1):
        if image.shape[axis] > _LARGEST_SIDE:
            starts = np.linspace(0, image.shape[axis] - _TILE, _LARGEST_SIDE // _TILE).astype(int)
            image = image.take((starts[:, None] + np.arange(_TILE)).ravel(), axis)
    return image


def _block_energies(image: Image) -> tuple[Image, Image]:
    """Each block's variance in the finest detail, of lightness and of chroma."""
    detail = to_opponent(image)
    for axis in (0, 1):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / math.sqrt(6)
    down, across = (min(_BLOCK, side) for side in detail.shape[:2])
    rows, columns = detail.shape[0] // down, detail.shape[1] // across
    blocks = detail[: rows * down, : columns * across].reshape(rows, down, columns, across, 3)
    energy = np.square(blocks).mean(axis=(1, 3))
    return energy[..., 0], energy[..., 1:].mean(axis=-1)


def _rough_clean(observed: Image, sigma: float, noise: NoiseModel) -> Image:
    """A smoothed image, with the pull of clipping towards grey undone."""
    spread = sigma / 255 * (math.sqrt(2 / 3) if noise.kind == "opponent" else 1) + 1e-9
    levels = np.linspace(0, 1, 256)

    def above(floor: float) -> Image:
        z = (levels - floor) / spread
        return spread * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    return np.interp(gaussian_filter(observed, (1.5, 1.5, 0)), above(0) - above(1), levels)


def estimate_noise(observed: Image, noise: NoiseModel | None = None) -> tuple[float, NoiseModel]:
    """Return σ and the noise model: opponent or RGB Gaussian, unless `noise` says which."""
    sample = _sample(observed)
    lightness, chroma = _block_energies(sample)
    if not np.ptp(sample, axis=-1).any():
        return 255 * math.sqrt(np.quantile(lightness, 0.25)), noise or NoiseModel("rgb")
    if noise is None:
        noisy = chroma > np.median(chroma) / 4
        ratio = np.quantile(lightness[noisy] / chroma[noisy], 0.1) if noisy.any() else 0
        clipped = bool(sample.min() >= 0 and sample.max() <= 1)
        noise = NoiseModel("rgb" if ratio > _RGB_ENERGY_RATIO else "opponent", clipped)
    seen = float(np.median(chroma))
    sigma = 255 * math.sqrt(seen)
    if noise.clip and noise.kind != "impulse" and sigma > 1:
        for _ in range(3):
            replayed = noise.corrupt(_rough_clean(sample, sigma, noise), sigma, seed=0)
            sigma = min(
                sigma * math.sqrt(seen / (np.median(_block_energies(replayed)[1]) + 1e-12)), 255
            )
    return min(sigma, 255.0), noise


def true_sigmas(observed: Image, sigma: float, noise: NoiseModel) -> tuple[float, float, float]:
    """The RMS of the noise that `observed` holds on o₁, o₂ and o₃, after any clipping."""
    if not noise.clip and noise.kind != "impulse":
        return noise.opponent_sigmas(sigma)
    clean = _rough_clean(_sample(observed), sigma, noise)
    error = to_opponent(noise.corrupt(clean, sigma, seed=0) - clean)
    first, second, third = 255 * np.sqrt(np.square(error).mean(axis=(0, 1)))
    return float(first), float(second), float(third)
