"""The feature similarity index for colour images, FSIMc.

Every detail that the paper leaves open follows the authors' MATLAB code, `FeatureSIM.m`.

References:
    L. Zhang, L. Zhang, X. Mou and D. Zhang, "FSIM: a feature similarity index for image quality
    assessment", IEEE Transactions on Image Processing 20(8), 2378–2386, 2011.
"""

import math
from typing import NamedTuple

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import metric
from opp_bench.metrics.shared_work import once_per_image

_RGB_TO_YIQ = np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
_SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
_CHROMA_EXPONENT = 0.03
_NO_FEATURE = 1e-6
"""Rounding errors give a flat image a phase congruency far below this."""


class _Features(NamedTuple):
    """The four maps that FSIMc compares, of an image on [0, 255]."""

    congruency: Image
    gradient: Image
    in_phase: Image
    quadrature: Image


def _shrunk(image: Image) -> Image:
    """Return the means over square blocks, which leave about 256 pixels on the shorter side.

    The blocks are centred on every n-th pixel, from the first, and the outside counts as black.
    """
    n = max(1, (min(image.shape[:2]) + 128) // 256)
    rows, columns = (-(-side // n) for side in image.shape[:2])
    padding = ((n - 1) // 2, n - 1)
    padded = np.pad(image, (padding, padding, (0, 0)))[: rows * n, : columns * n]
    return padded.reshape(rows, n, -1).mean(axis=1).reshape(rows, columns, n, 3).mean(axis=2)


def _features(image: Image) -> _Features:
    from scipy.ndimage import convolve

    from opp_bench.metrics.phase_congruency import phase_congruency

    luma, in_phase, quadrature = np.tensordot(255 * _RGB_TO_YIQ, _shrunk(image), (1, 2))
    across, down = (convolve(luma, taps, mode="constant") for taps in (_SCHARR, _SCHARR.T))
    return _Features(phase_congruency(luma), np.sqrt(across**2 + down**2), in_phase, quadrature)


_features_of_clean = once_per_image(_features)


def _similarity(first: Image, second: Image, constant: float) -> Image:
    return (2 * first * second + constant) / (first**2 + second**2 + constant)


@metric(
    "fsimc",
    higher_is_better=True,
    digits=4,
    label="FSIMc",
    margin=0.001,
    smallest=6,  # the wavelength of the finest filter
    replaceable=True,
)
def fsimc(reference: Image, image: Image) -> float:
    """In YIQ, with the authors' downsampling to about 256 pixels on the shorter side.

    Return the mean similarity of phase congruency, gradient magnitude and chroma. Each pixel is
    weighted by the larger of its two phase congruencies. If neither image has any, as when both are
    flat, the authors' formula is 0/0, and all pixels count equally here.
    """
    x, y = _features_of_clean(reference), _features(image)
    chroma = _similarity(x.in_phase, y.in_phase, 200) * _similarity(x.quadrature, y.quadrature, 200)
    similarity = (
        _similarity(x.congruency, y.congruency, 0.85)
        * _similarity(x.gradient, y.gradient, 160)
        * np.abs(chroma) ** _CHROMA_EXPONENT
    )
    similarity[chroma < 0] *= math.cos(math.pi * _CHROMA_EXPONENT)  # the real part of the power
    weights = np.maximum(x.congruency, y.congruency)
    return float(np.average(similarity, weights=weights if weights.max() > _NO_FEATURE else None))
