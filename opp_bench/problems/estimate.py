"""What a noisy image tells about its noise. σ is in 8-bit units."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_floats, as_image, is_grey, looks_clipped
from opp_bench.imaging.ranges import DataRange
from opp_bench.problems.blind.evidence import SMALLEST_SIDE
from opp_bench.problems.blind.measure import measure, profile_between
from opp_bench.problems.blind.white import estimate_where, rough_clean, sample_of
from opp_bench.problems.blind.white import true_sigmas as true_sigmas  # released under this name
from opp_bench.problems.blind.white import without_clipping_bias as without_clipping_bias  # too
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.measured_noise import MeasuredNoise, model_of
from opp_bench.problems.noise import NoiseModel
from opp_bench.problems.profile import NoiseProfile
from opp_bench.problems.spectrum import WHITE

_BY_PROFILE = ("lightness", "correlated", "poisson-gaussian")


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
    clean = rough_clean(as_floats(sample_of(observed)), sigma, noise)
    clean = np.pad(clean, [(0, max(256 - n, 0)) for n in clean.shape[:2]] + [(0, 0)], "symmetric")
    return profile_between(clean, replace(noise, clip=False).corrupt(clean, sigma, 0), noise.clip)


def estimate_any(observed: Image, noise: NoiseModel | None) -> tuple[float, NoiseModel]:
    """`estimate_noise` for floats on [0, 1]."""
    if min(observed.shape[:2]) < SMALLEST_SIDE or (noise and noise.kind not in _BY_PROFILE):
        return estimate_where(observed, noise)
    profile, kind = measure(observed)
    found = model_of(profile, is_grey(sample_of(observed)))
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
