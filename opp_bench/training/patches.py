"""Cutting patches from images at random, and varying their orientation, scale and colour."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import from_opponent, to_opponent
from opp_bench.problems.downscale import Downscale
from opp_bench.training.recipe import Recipe


def _fits(samples: NDArray[Any], size: tuple[int, int], factor: int = 1) -> bool:
    return samples.shape[0] >= factor * size[0] and samples.shape[1] >= factor * size[1]


def cropped(samples: NDArray[Any], size: tuple[int, int], random: Generator) -> Image:
    """Return a patch from a random place, on [0, 1]. The image is transposed if it must be."""
    samples = samples if _fits(samples, size) else samples.swapaxes(0, 1)
    top, left = random.integers(np.subtract(samples.shape[:2], size) + 1)
    patch = np.array(samples[top : top + size[0], left : left + size[1]], float, order="C")
    return patch / 255 if samples.dtype == np.uint8 else patch


def recoloured(patch: Image, angle: float, gain: float) -> Image:
    """Return the patch with its hue rotated by `angle` radians, and its chroma times `gain`.

    A pixel that would leave the RGB cube keeps its lightness and its new hue, and gets as much
    chroma as fits.
    """
    cos, sin = gain * np.cos(angle), gain * np.sin(angle)
    chroma = from_opponent(
        to_opponent(patch) @ np.array([[0, 0, 0], [0, cos, sin], [0, -sin, cos]])
    )
    grey = patch.mean(axis=2, keepdims=True)
    room = np.where(chroma > 0, 1 - grey, grey) / np.maximum(np.abs(chroma), 1e-12)
    return np.clip(grey + room.min(axis=2, keepdims=True).clip(0, 1) * chroma, 0, 1)


def augmented(samples: NDArray[Any], recipe: Recipe, random: Generator) -> Image:
    """Return a random patch of an image, in one of eight orientations, varied as `recipe` says.

    An image that is too small for the factor drawn is shrunk as far as it allows.
    """
    transposed, down, across = random.integers(2, size=3)
    samples = (samples.swapaxes(0, 1) if transposed else samples)[
        :: 1 - 2 * down, :: 1 - 2 * across
    ]
    size = recipe.patch
    factor = int(random.choice(recipe.shrink_by)) if random.random() < recipe.shrink_share else 1
    while not (_fits(samples, size, factor) or _fits(samples.swapaxes(0, 1), size, factor)):
        factor -= 1
    patch = cropped(samples, (factor * size[0], factor * size[1]), random)
    if factor > 1:
        patch = np.ascontiguousarray(Downscale(factor).apply(patch).clip(0, 1))
    if random.random() < recipe.recolour_share:
        return recoloured(
            patch, random.uniform(0, 2 * np.pi), random.uniform(1, recipe.chroma_gain)
        )
    return patch
