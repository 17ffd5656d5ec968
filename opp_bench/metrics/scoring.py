"""PSNR, SSIM and CIEDE2000, by our kernels or by the libraries that define them."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.errors import InputError, suggest
from opp_bench.imaging.arrays import Image, as_image, as_samples
from opp_bench.imaging.ranges import UNIT, DataRange, bounds_of, check_reference
from opp_bench.kernels.planes import (
    Planes,
    blank_planes,
    column_mask,
    image_view,
    squared_distance,
    to_planes,
)
from opp_bench.kernels.simd import LANES
from opp_bench.metrics import ssim_kernels as ssim
from opp_bench.metrics.ciede2000_kernels import ciede2000, srgb_to_lab

Scores = dict[str, float]


def _clipped_planes(image: Image) -> Planes:
    planes = to_planes(image)
    return np.clip(planes, 0, 1, out=planes)


class Scorer:
    """Scores many images against one clean image, whose Lab values and moments it keeps."""

    def __init__(self, clean: Image) -> None:
        self._height, self._width = height, width = clean.shape[:2]
        self._clean = _clipped_planes(clean)
        self._clean_lab, self._lab = blank_planes(3, height, width), blank_planes(3, height, width)
        self._errors = blank_planes(1, height, width)
        srgb_to_lab(self._clean, self._clean_lab)

        down, across = ssim.gaussian_window(height), ssim.gaussian_window(width)
        row_sums = np.zeros((3, self._clean.shape[2] + LANES), np.float32)
        self._ssim_state = (down, across, row_sums, blank_planes(6, height, width))
        self._valid = column_mask(width, 0, width - across.size + 1)
        self._windows = 3 * (height - down.size + 1) * (width - across.size + 1)
        ssim.local_moments(self._clean, *self._ssim_state)

    def __call__(self, image: Image) -> Scores:
        planes = _clipped_planes(image)
        pixels = self._height * self._width
        mse = squared_distance(self._clean, planes) / (3 * pixels)
        unlike = ssim.dissimilarity(self._clean, planes, *self._ssim_state, self._valid)
        return {
            "psnr": -10 * math.log10(mse) if mse else math.inf,
            "ssim": 1 - unlike / self._windows,
            "ciede2000": self._colour_error(planes) / pixels,
        }

    def error_map(self, image: Image) -> Image:
        """Each pixel's CIEDE2000 difference from the clean image."""
        self._colour_error(_clipped_planes(image))
        return image_view(self._errors, self._width)[..., 0].copy()

    def _colour_error(self, planes: Planes) -> float:
        srgb_to_lab(planes, self._lab)
        inside = column_mask(self._width, 0, self._width)
        return ciede2000(self._clean_lab, self._lab, inside, self._errors)


class ReferenceScorer:
    """The same scores from scikit-image and colour-science, in double precision."""

    def __init__(self, clean: Image) -> None:
        if min(clean.shape[:2]) < 11:
            raise InputError("scikit-image's SSIM needs 11×11 pixels. Use the 'fast' metrics.")
        self._clean = np.clip(clean, 0, 1)

    def __call__(self, image: Image) -> Scores:
        from skimage.color import rgb2lab
        from skimage.metrics import peak_signal_noise_ratio, structural_similarity

        clean, image = self._clean, np.clip(image, 0, 1).astype(np.float64)
        with warnings.catch_warnings(action="ignore"):  # optional extras; infinite PSNR
            from colour.difference import delta_E_CIE2000

            psnr = peak_signal_noise_ratio(clean, image, data_range=1)
        similarity = structural_similarity(
            clean,
            image,
            data_range=1,
            channel_axis=2,
            gaussian_weights=True,
            use_sample_covariance=False,
        )
        difference = delta_E_CIE2000(rgb2lab(clean), rgb2lab(image)).mean()
        return {"psnr": float(psnr), "ssim": float(similarity), "ciede2000": float(difference)}


SCORERS: dict[str, type[Scorer | ReferenceScorer]] = {"fast": Scorer, "reference": ReferenceScorer}


def _warn_if_signed(clean: Image, image: Image) -> None:
    """Noise leaves the mean where it is, which tells it from a network's output on [−1, 1]."""
    if image.min() < -0.1:
        mean, wanted = image.mean(), clean.mean()
        if abs(mean - wanted) > 0.05 + 4 * abs((mean + 1) / 2 - wanted):
            warnings.warn(
                "The image seems to be on [-1, 1] and the reference on [0, 1]. It is clipped. "
                "Pass (image + 1) / 2.",
                stacklevel=3,
            )


def score(
    reference: ArrayLike, image: ArrayLike, metrics: str = "fast", data_range: DataRange = None
) -> Scores:
    """Return the PSNR, SSIM and CIEDE2000 of `image`, clipped to the range, against `reference`.

    `metrics` is "fast" or "reference". `data_range` is the white of both images, or their black
    and white; by default that of their number type, and [0, 1] for floats.

    >>> round(score([[-1.0, 1.0]], [[-0.8, 0.8]], data_range=(-1, 1))["psnr"], 3)
    20.0
    """
    return score_named((reference, "The reference"), (image, "The image"), metrics, data_range)


def score_named(
    reference: tuple[ArrayLike, str],
    image: tuple[ArrayLike, str],
    metrics: str,
    data_range: DataRange,
) -> Scores:
    """`score`, for arrays with the names by which messages call them."""
    if metrics not in SCORERS:
        raise InputError(f"Unknown metrics '{metrics}'. {suggest(metrics, SCORERS)}")
    bounds = None if data_range is None else bounds_of(data_range, as_samples(*reference))
    clean, other = as_image(*reference, bounds), as_image(*image, bounds)
    check_reference(clean, reference[1], bounds or UNIT)
    _warn_if_signed(clean, other)
    if clean.shape != other.shape:
        raise InputError(
            f"The shapes differ: the reference is {clean.shape[1]}×{clean.shape[0]} pixels and "
            f"the image {other.shape[1]}×{other.shape[0]}. Crop them to the same size."
        )
    return SCORERS[metrics](clean)(other)
