"""What a noisy image tells about its noise. σ is in 8-bit units.

Clipping removes noise from chroma and adds some to lightness, by amounts that depend on the
image. Both functions therefore replay the noise on a rough estimate of the clean image.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import correlate, gaussian_filter, maximum_filter
from scipy.special import ndtr

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_floats, as_image, is_grey, looks_clipped
from opp_bench.imaging.blocks import block_means
from opp_bench.imaging.colour import to_opponent
from opp_bench.imaging.ranges import DataRange
from opp_bench.problems.blind.evidence import SMALLEST_SIDE
from opp_bench.problems.blind.measure import measure, profile_between
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.measured_noise import MeasuredNoise, model_of
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.profile import NoiseProfile
from opp_bench.problems.spectrum import WHITE

_BLOCK, _FEWEST_VOTES = 16, 0.02
_SECOND = (1, -2, 1)
_LARGEST_SIDE, _TILE = 512, 64
# Lightness has as much noise as chroma under RGB noise; under opponent noise, at most 0.3 of it.
_RGB_ENERGY_RATIO = 0.55
_BY_PROFILE = ("lightness", "correlated", "poisson-gaussian")


def _sample(image: NDArray[Any]) -> NDArray[Any]:
    """A large image's statistics come from tiles spread evenly over it."""
    for axis in (0, 1):
        if image.shape[axis] > _LARGEST_SIDE:
            starts = np.linspace(0, image.shape[axis] - _TILE, _LARGEST_SIDE // _TILE).astype(int)
            image = image.take((starts[:, None] + np.arange(_TILE)).ravel(), axis)
    return image


def _carries_noise(image: Image) -> NDArray[np.bool_]:
    """False in and beside the areas where a channel has no detail: bars, margins, burnt-out sky."""
    detail = np.abs(correlate(image, np.outer(_SECOND, _SECOND)[..., None], mode="mirror"))
    flat = (maximum_filter(detail, (5, 5, 1)) < 1e-6).any(axis=2)
    return ~maximum_filter(flat, 9)


def _block_energies(image: Image, usable: NDArray[np.bool_]) -> tuple[Image, Image]:
    """The variance in the finest detail, of lightness and of chroma, of each usable block."""
    detail = to_opponent(image)
    for axis in (0, 1):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / math.sqrt(6)
            usable = usable.take(range(1, usable.shape[axis] - 1), axis)
    share = block_means(usable, _BLOCK)[..., 0]
    # With too few, what is left is the edges of a drawing, and the flat areas tell the truth.
    if (voting := share >= 0.5).mean() < _FEWEST_VOTES:
        energy = block_means(np.square(detail), _BLOCK).reshape(-1, 3)
    else:
        energy = block_means(np.square(detail) * usable[..., None], _BLOCK)
        energy = energy[voting] / share[voting, None]
    return energy[:, 0], energy[:, 1:].mean(axis=-1)


def without_clipping_bias(mean: Image, sigma: float, noise: NoiseModel) -> Image:
    """The image whose clipped noisy copies have this mean: clipping pulls towards grey."""
    spread = sigma / 255 * (math.sqrt(2 / 3) if noise.kind == "opponent" else 1) + 1e-9
    levels = np.linspace(0, 1, 256)

    def above(floor: float) -> Image:
        z = (levels - floor) / spread
        return spread * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    return np.interp(mean, above(0) - above(1), levels)


def _rough_clean(observed: Image, sigma: float, noise: NoiseModel) -> Image:
    return without_clipping_bias(gaussian_filter(observed, (1.5, 1.5, 0)), sigma, noise)


def estimate_noise(
    observed: ArrayLike, noise: NoiseModel | None = None, data_range: DataRange = None
) -> tuple[float, NoiseModel]:
    """Return σ and the noise model of a noisy image.

    Args:
        observed: Any array that `restore` takes.
        noise: The model, if it is known. Otherwise it is opponent or RGB noise where one of them
            fits, and else has the `profile` that `measure_noise` finds.
        data_range: The value of white, or those of black and white. σ is in 255ths of that range.

    >>> grey = np.random.default_rng(0).normal(128, 20, (200, 200)).astype(np.uint8)
    >>> sigma, model = estimate_noise(grey)
    >>> round(sigma), model.grey
    (20, True)
    """
    return estimate_any(as_image(observed, data_range=data_range), noise)


def measure_noise(observed: ArrayLike, data_range: DataRange = None) -> NoiseProfile:
    """Return the noise of one image, by opponent channel, frequency and brightness.

    Args:
        observed: Any array that `restore` takes, of at least 48×48 pixels.
        data_range: The value of white, or those of black and white.

    >>> import opp_bench as ob
    >>> noisy = ob.add_noise(np.full((128, 128, 3), 0.5), 20, noise="lightness")
    >>> measure_noise(noisy).sigmas.round(-1).tolist()
    [20.0, 0.0, 0.0]
    """
    image = as_image(observed, data_range=data_range)
    if min(image.shape[:2]) < SMALLEST_SIDE:
        raise InputError(
            f"Measuring a noise's grain takes {SMALLEST_SIDE}×{SMALLEST_SIDE} pixels. "
            "Give a larger image, or use estimate_noise."
        )
    return measure(image)[0]


def stated_profile(observed: Image, sigma: float, noise: NoiseModel) -> NoiseProfile:
    """The profile of a noise whose model and level are known."""
    if isinstance(noise, MeasuredNoise):
        return noise.profile_at(sigma)
    if noise.kind in WHITE_GAUSSIAN:
        levels = np.array(noise.opponent_sigmas(sigma)) / 255
        return NoiseProfile(WHITE.scaled(levels), clipped=noise.clip)
    clean = _rough_clean(as_floats(_sample(observed)), sigma, noise)
    clean = np.pad(clean, [(0, max(256 - n, 0)) for n in clean.shape[:2]] + [(0, 0)], "symmetric")
    return profile_between(clean, replace(noise, clip=False).corrupt(clean, sigma, 0), noise.clip)


def estimate_any(observed: Image, noise: NoiseModel | None) -> tuple[float, NoiseModel]:
    """`estimate_noise` for floats on [0, 1]."""
    if min(observed.shape[:2]) < SMALLEST_SIDE or (noise and noise.kind not in _BY_PROFILE):
        return estimate_where(observed, noise)
    profile, kind = measure(observed)
    found = model_of(profile, is_grey(_sample(observed)))
    if noise:
        stated = np.linalg.norm(stated_profile(observed, found.sigma, noise).sigmas)
        return min(found.sigma * float(np.linalg.norm(profile.sigmas) / stated), 255.0), noise
    if kind in ("opponent", "rgb"):
        return estimate_where(observed, NoiseModel(kind, profile.clipped))
    return min(found.sigma, 255.0), found


def estimate_in_mosaic(cells: Image, noise: NoiseModel | None) -> tuple[float, NoiseModel]:
    """From one sample of each colour to a cell. Aliasing looks like noise, so the least counts."""
    white = NoiseModel("rgb", looks_clipped(cells))
    green = cells[..., 1:2].repeat(3, axis=2)
    levels = [estimate_where(each, white)[0] for each in (cells, green)]
    if min(cells.shape[:2]) >= SMALLEST_SIDE:
        levels += [measure(cells)[0].sigmas[1:].mean(), measure(green)[0].sigmas[0] / math.sqrt(3)]
    noise = noise or white
    return float(min(levels) * math.sqrt(3) / np.linalg.norm(noise.opponent_sigmas(1))), noise


def estimate_where(
    observed: Image, noise: NoiseModel | None, missing: NDArray[np.bool_] | None = None
) -> tuple[float, NoiseModel]:
    """The level of white noise, in an image whose `missing` pixels have been filled in."""
    sample = _sample(observed).astype(float, copy=False)
    usable = _carries_noise(sample)
    if missing is not None:
        usable &= ~maximum_filter(_sample(missing), 3)
    lightness, chroma = _block_energies(sample, usable)
    clipped = looks_clipped(sample)
    if noise is None:
        noisy = chroma > np.median(chroma) / 4
        ratio = np.quantile(lightness[noisy] / chroma[noisy], 0.1) if noisy.any() else 0
        noise = NoiseModel("rgb" if ratio > _RGB_ENERGY_RATIO else "opponent", clipped)
    noise, grey = noise.seen_in(sample), is_grey(sample)

    def variance(image: Image) -> float:
        """Lightness holds the picture's own detail too, so there the quieter blocks count."""
        lightness, chroma = _block_energies(image, usable)
        return float(np.quantile(lightness, 0.25) / 3 if grey else np.median(chroma))

    seen = variance(sample)
    sigma = 255 * math.sqrt(seen)
    if (noise.clip or grey) and noise.kind != "impulse" and sigma > 1:
        for _ in range(3):
            replayed = noise.corrupt(_rough_clean(sample, sigma, noise), sigma, seed=0)
            sigma = min(sigma * math.sqrt(seen / (variance(replayed) + 1e-12)), 255)
    return min(sigma, 255.0), noise


def true_sigmas(observed: Image, sigma: float, noise: NoiseModel) -> tuple[float, float, float]:
    """The RMS of the noise that an image holds on o₁, o₂ and o₃, after any clipping.

    Args:
        observed: The noisy image.
        sigma: The level at which its noise was drawn, in 8-bit units like the result.
        noise: The model that drew it.

    >>> true_sigmas(np.full((8, 8, 3), 0.5), 20.0, NoiseModel("opponent", clip=False))
    (0.0, 20.0, 20.0)
    """
    if not noise.clip and noise.kind in WHITE_GAUSSIAN:
        return noise.opponent_sigmas(sigma)
    clean = _rough_clean(_sample(as_floats(observed)), sigma, noise)
    error = to_opponent(noise.corrupt(clean, sigma, seed=0) - clean)
    first, second, third = 255 * np.sqrt(np.square(error).mean(axis=(0, 1)))
    return float(first), float(second), float(third)
