"""The spatial colour difference S-CIELAB.

Both images are blurred as the eye blurs them at one viewing distance, chroma more than luminance,
and are then compared in CIELAB. The constants and the sampling of the filters follow the authors'
MATLAB code of 1998.

References:
    X. Zhang and B. A. Wandell, "A spatial extension of CIELAB for digital color image
    reproduction", Journal of the Society for Information Display 5(1), 61–63, 1997. Their code is
    at https://github.com/wandell/SCIELAB-1996.
"""

import math

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import metric
from opp_bench.metrics.shared_work import once_per_image

_SAMPLES_PER_DEGREE = 23
"""The viewing condition of the authors' example: 72 pixels to the inch, seen from 18 inches."""
_OVERSAMPLING = 10
"""The filters are drawn this much finer, since the narrowest is only about one pixel wide."""
_XYZ_TO_OPPONENT = np.array(
    [
        [0.2787336, 0.7218031, -0.1065520],
        [-0.4487736, 0.2898056, 0.0771569],
        [0.0859513, -0.5899859, 0.5011089],
    ]
)
_GAUSSIANS = (
    {0.05: 1.00327, 0.225: 0.114416, 7.0: -0.117686},  # luminance
    {0.0685: 0.616725, 0.826: 0.383275},  # red–green
    {0.0920: 0.567885, 0.6451: 0.432115},  # blue–yellow
)
"""Each channel's Gaussians: the weight of each, by its full width at half height in degrees."""


def _taps(degrees: float) -> Image:
    """Return a Gaussian of this width at half height, cut off to one degree, with a tap per pixel.

    As in the authors' code, the taps are not normalised again after they are resampled. That
    changes the level of a uniform channel by up to 0.3%.
    """
    per_degree = _SAMPLES_PER_DEGREE * _OVERSAMPLING
    reach = math.ceil(per_degree / 2) - 1
    fine = np.arange(-reach, reach + 1)
    gaussian = 0.5 ** (2 * fine / (degrees * per_degree - 1)) ** 2
    pixels = np.arange(-(reach // _OVERSAMPLING), reach // _OVERSAMPLING + 1)
    linear_interpolation = np.maximum(1 - np.abs(pixels[:, None] - fine / _OVERSAMPLING), 0)
    return linear_interpolation @ gaussian / gaussian.sum()


def _blurred(channel: Image, gaussians: dict[float, float]) -> Image:
    """Return an opponent channel convolved with its sum of Gaussians, with mirrored borders."""
    from scipy.ndimage import convolve1d

    result = np.zeros(channel.shape)
    for degrees, weight in gaussians.items():
        taps = _taps(degrees)
        result += convolve1d(convolve1d(channel, taps, axis=0), weight * taps, axis=1)
    return result


def _seen_lab(image: Image) -> Image:
    """Return the CIELAB values of an sRGB image after the eye's blur."""
    from skimage.color import rgb2xyz, xyz2lab

    opponent = np.tensordot(_XYZ_TO_OPPONENT, rgb2xyz(image), (1, 2))
    blurred = np.stack(list(map(_blurred, opponent, _GAUSSIANS)), axis=2)
    return xyz2lab(blurred @ np.linalg.inv(_XYZ_TO_OPPONENT).T)


_seen_lab_of_clean = once_per_image(_seen_lab)


@metric(
    "scielab",
    higher_is_better=False,
    digits=2,
    label="S-CIELAB",
    margin=0.03,
    smallest=_SAMPLES_PER_DEGREE,  # the width of the filters
    replaceable=True,
)
def scielab(reference: Image, image: Image) -> float:
    """Mean CIE 1976 difference at 23 samples per degree, from sRGB, under D65.

    Return the mean over all pixels of ΔE*ab between the two blurred images.
    """
    return float(np.linalg.norm(_seen_lab_of_clean(reference) - _seen_lab(image), axis=2).mean())
