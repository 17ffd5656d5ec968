"""Shrinking by a whole factor, with the cubic filter of MATLAB's `imresize`."""

from functools import lru_cache
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_floats
from opp_bench.problems.operators import Operator, Shape

LARGEST_SCALE = 32


def cubic(distance: Image) -> Image:
    """Return Keys's cubic convolution kernel, with a = −0.5, at these distances."""
    t = np.abs(distance)
    return np.where(
        t <= 1, (1.5 * t - 2.5) * t * t + 1, (t < 2) * (((2.5 - t / 2) * t - 4) * t + 2)
    )


@lru_cache(maxsize=16)
def resampler(source: int, target: int, dtype: Any, transposed: bool = False) -> Any:
    """Return the sparse matrix that resamples one axis from `source` to `target` samples.

    The borders are mirrored. For shrinking, the kernel is widened to prevent aliasing.
    """
    from scipy.sparse import csr_array

    stretch = max(source / target, 1)
    centres = (np.arange(target)[:, None] + 0.5) * source / target - 0.5
    places = np.floor(centres - 2 * stretch).astype(int) + np.arange(int(4 * stretch) + 2)
    weights = cubic((centres - places) / stretch)
    weights /= weights.sum(axis=1, keepdims=True)
    columns = np.minimum(places % (2 * source), (-1 - places) % (2 * source))
    rows = np.arange(target).repeat(places.shape[1])
    matrix = csr_array((weights.ravel(), (rows, columns.ravel())), (target, source), dtype)
    return matrix.T.tocsr() if transposed else matrix


def _resample(image: Image, size: Shape, adjoint: bool = False) -> Image:
    for target in size[:2]:
        source, *rest = image.shape
        lengths = (target, source) if adjoint else (source, target)
        matrix = resampler(*lengths, image.dtype, adjoint)
        image = (matrix @ image.reshape(source, -1)).reshape(target, *rest).swapaxes(0, 1)
    return image


class Downscale(Operator):
    """The forward operator of upscaling, which shrinks by antialiased bicubic resampling.

    Args:
        scale: The whole factor by which to shrink. The image's sides must be multiples of it.

    >>> Downscale(2).apply(np.ones((4, 6, 3))).shape
    (2, 3, 3)
    """

    task = "upscale"

    def __init__(self, scale: int) -> None:
        if not isinstance(scale, int | np.integer) or scale < 1:
            raise InputError(f"A scale is a whole number from 1, not {scale!r}.")
        self.scale = scale
        # Along each axis the norm is about 1/√scale, which a flat image attains.
        self.norm = 1.01 / scale

    def clean_shape(self, observed: Shape) -> Shape:
        return observed[0] * self.scale, observed[1] * self.scale, *observed[2:]

    def apply(self, image: Image) -> Image:
        image = as_floats(image)
        if any(side % self.scale for side in image.shape[:2]):
            raise InputError(f"The image's sides must be multiples of {self.scale}. Crop it.")
        return _resample(image, tuple(side // self.scale for side in image.shape))

    def adjoint(self, image: Image) -> Image:
        return _resample(as_floats(image), self.clean_shape(image.shape), adjoint=True)

    def response(self, waves: Image) -> Image:
        """Return the filter's frequency response along one axis, at these angular frequencies."""
        offsets = np.arange(-2 * self.scale, 3 * self.scale) - (self.scale - 1) / 2
        taps = cubic(offsets / self.scale)
        return (np.cos(waves[..., None] * offsets) * taps).sum(axis=-1) / taps.sum()

    def interpolate(self, observed: Image) -> Image:
        """Return the observation enlarged by bicubic interpolation."""
        return _resample(observed, self.clean_shape(observed.shape))

    def first_guess(self, observed: Image) -> Image:
        return self.interpolate(observed)

    def shown(self, observed: Image) -> Image:
        return observed.repeat(self.scale, axis=0).repeat(self.scale, axis=1)
