"""PSNR, SSIM and CIEDE2000, by our kernels or by the libraries that define them."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.imaging import ssim
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.ciede2000 import ciede2000, srgb_to_lab
from opp_bench.imaging.errors import InputError, suggest
from opp_bench.imaging.planes import (
    Planes,
    blank_planes,
    column_mask,
    image_view,
    squared_distance,
    to_planes,
)
from opp_bench.imaging.simd import LANES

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


def score(reference: ArrayLike, image: ArrayLike, metrics: str = "fast") -> Scores:
    """Return the PSNR, SSIM and CIEDE2000 of `image`, clipped to [0, 1], against `reference`."""
    if metrics not in SCORERS:
        raise InputError(f"Unknown metrics '{metrics}'. {suggest(metrics, SCORERS)}")
    clean, other = as_image(reference, "The reference"), as_image(image)
    if clean.shape != other.shape:
        raise InputError(
            f"The shapes differ: the reference is {clean.shape[1]}×{clean.shape[0]} pixels and "
            f"the image {other.shape[1]}×{other.shape[0]}. Crop them to the same size."
        )
    return SCORERS[metrics](clean)(other)
