"""Noise models. σ is in 8-bit units: 20 means 20/255 of the range."""

import hashlib
import math
import numbers
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError, suggest
from opp_bench.imaging.arrays import Image, as_floats, as_image, as_samples, is_grey
from opp_bench.imaging.colour import OPPONENT
from opp_bench.imaging.ranges import (
    UNIT,
    DataRange,
    bounds_of,
    check_reference,
    content_bounds,
    from_unit,
)

NOISE_KINDS = ("opponent", "rgb", "impulse")


@dataclass(frozen=True)
class NoiseModel:
    """How an image was made noisy.

    `opponent` is Gaussian on o₂ and o₃ only, `rgb` is independent Gaussian on each channel,
    and `impulse` sets a share σ/255 of the samples to 0 or 1. With `grey`, a pixel's three
    channels share one sample of `rgb` noise, as in a grey photograph.
    """

    kind: str = "opponent"
    clip: bool = True
    grey: bool = False

    def __post_init__(self) -> None:
        if self.kind not in NOISE_KINDS:
            raise InputError(f"Unknown noise '{self.kind}'. {suggest(self.kind, NOISE_KINDS)}")

    def opponent_sigmas(self, sigma: float) -> tuple[float, float, float]:
        """The level on o₁, o₂ and o₃ before clipping, in the units of `sigma`."""
        if self.grey:
            return math.sqrt(3) * sigma, 0.0, 0.0
        return (0.0 if self.kind == "opponent" else sigma, sigma, sigma)

    def seen_in(self, observed: Image) -> "NoiseModel":
        """This model, or its `grey` form if the noisy image shows that the channels share it."""
        if self.kind == "impulse" or not is_grey(observed):
            return self
        return NoiseModel("rgb", self.clip, grey=True)

    def corrupt(self, image: Image, sigma: float, seed: int) -> Image:
        """Return a noisy copy of `image`."""
        image, random = as_floats(image), np.random.default_rng(seed)
        if self.kind == "impulse":
            hit = random.random(image.shape) < sigma / 255
            noisy = np.where(hit, random.integers(0, 2, image.shape), image)
        elif self.kind == "rgb":
            shape = (*image.shape[:2], 1) if self.grey else image.shape
            noisy = image + sigma / 255 * random.standard_normal(shape)
        else:
            o2, o3 = sigma / 255 * random.standard_normal((2, *image.shape[:2], 1))
            noisy = image + o2 * OPPONENT[1] + o3 * OPPONENT[2]
        return np.clip(noisy, 0, 1) if self.clip else noisy


def check_sigma(sigma: float) -> float:
    """Return `sigma` as a float; refuse nonsense, and warn where it looks unit-scaled."""
    if not isinstance(sigma, numbers.Real) or not math.isfinite(sigma) or not 0 <= sigma <= 255:
        raise InputError(f"sigma must be a number from 0 to 255 (8-bit units), not {sigma!r}.")
    if 0 < sigma < 1:
        warnings.warn(
            f"sigma is in 8-bit units, so {sigma:g} is almost no noise. "
            f"For {sigma:g} of the range, use sigma={sigma * 255:g}.",
            stacklevel=3,
        )
    return float(sigma)


def noise_seed(seed: int, checksum: str, sigma: float) -> int:
    """The generator's seed for one image (by its pixel checksum) at one σ."""
    digest = hashlib.sha256(f"{seed}:{checksum}:{float(sigma)!r}".encode()).digest()
    return int.from_bytes(digest[:8], "big")


def add_noise(
    image: ArrayLike,
    sigma: float,
    seed: int = 0,
    noise: str = "opponent",
    clip: bool = True,
    data_range: DataRange = None,
) -> Image:
    """Return `image` with noise of level `sigma`; the defaults are the paper's protocol.

    With `data_range`, the image's white or its black and white, the result is on that range too.
    """
    bounds = None if data_range is None else bounds_of(data_range, as_samples(image))
    clean = as_image(image, data_range=bounds)
    if clip and content_bounds(clean) != UNIT:
        check_reference(clean, "The image", bounds or UNIT)
    noisy = NoiseModel(noise, clip).corrupt(clean, check_sigma(sigma), seed)
    return from_unit(noisy, bounds or UNIT)
