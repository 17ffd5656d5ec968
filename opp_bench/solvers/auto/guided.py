"""Denoising chroma by local linear regression on lightness, as `opp-auto` does.

Around each pixel x, it fits a and b to minimise

    Σᵢ wᵢ (cᵢ − a − b·(lᵢ − lₓ))² + ridge·b²,

over the neighbours i, with their noisy chroma c and their lightness l. The result at x is a. The
weight wᵢ falls with the distance from x, and with the difference in lightness and in a first, or
pilot, estimate of chroma.

Arrays are channels × height × width, and `std` is the chroma's noise level on the range [0, 1]. The
constants were fitted to crops of CBSD68 and McMaster, at `USUAL_STD` and around it.
"""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from opp_bench.kernels.planes import Planes, blank_planes
from opp_bench.kernels.simd import LANES
from opp_bench.kernels.threads import bands, run_each
from opp_bench.solvers.auto import fused as kernels

USUAL_STD = 40 / 255
_GUIDE_BLUR = 0.8
_LIGHTNESS_BANDWIDTH, _CHROMA_BANDWIDTH = 0.8, 0.375
_PILOT_RADIUS, _RADIUS, _LARGEST_RADIUS = 6.0, 26.0, 36.0
_RIDGE = 21.0
_DETAIL_THRESHOLD = 4.0


def _regress(
    guide: Planes, pilot: Planes | float, noisy: Planes, radius: float, std: float
) -> tuple[Planes, Planes]:
    """Return the local fits of `noisy` to `guide`, and the share of noise variance left in them.

    `pilot` is the pilot chroma divided by its bandwidth, or 0 if there is none.
    """
    height, width = guide.shape
    radius = max(radius, 1.5)
    reach = int(radius)
    bandwidth = _LIGHTNESS_BANDWIDTH * (std / USUAL_STD) ** 0.2
    planes = blank_planes(5, height + 2 * reach, width + 2 * reach + LANES)
    inner = planes[:, 1 + reach : 1 + reach + height, reach : reach + width]
    planes[kernels.LIGHTNESS] = kernels.OUTSIDE
    inner[kernels.LIGHTNESS] = guide / bandwidth
    inner[kernels.PILOT : kernels.NOISY], inner[kernels.NOISY :] = pilot, noisy

    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    taper, pitch = 1 - (x * x + y * y) / radius**2, planes.shape[2]
    used = taper > 0.1
    window = ((reach + 1) * pitch + reach, (y * pitch + x)[used], np.float32(taper[used] ** 2))
    ridge = np.float32(_RIDGE * (std / bandwidth) ** 2 + 1e-4)
    out = blank_planes(3, height, width)
    run_each(kernels.regress, bands(height, width), planes, *window, ridge, out)
    return out[:2, 1:-1, :width], out[2, 1:-1, :width]


def _pilot(guide: Planes, noisy: Planes, std: float) -> Planes:
    return _regress(guide, 0.0, noisy, _PILOT_RADIUS * (std / USUAL_STD) ** 0.5, std)[0]


def rough_chroma(lightness: Planes, noisy: Planes, std: float) -> Planes:
    """Return a quick estimate of the chroma from a small window. `std` is on [0, 1]."""
    return _pilot(gaussian_filter(lightness, _GUIDE_BLUR), noisy, std)


def fine_chroma(lightness: Planes, noisy: Planes, std: float) -> Planes:
    """Return an estimate of the chroma from a wide window. `std` is on [0, 1].

    The residual is fitted again in a window of half the radius, and that detail is added back where
    it stands out from the noise.
    """
    level = std / USUAL_STD
    guide = gaussian_filter(lightness, _GUIDE_BLUR)
    pilot = _pilot(guide, noisy, std) / (_CHROMA_BANDWIDTH * level**0.6)
    radius = min(_RADIUS * level**0.5, _LARGEST_RADIUS)
    chroma, _ = _regress(guide, pilot, noisy, radius, std)
    detail, gain = _regress(guide, pilot / 0.57, noisy - chroma, radius / 2, std)
    standardised: Any = detail / (std * np.sqrt(gain + 1e-9))
    return chroma + _shrink(detail, standardised, int(radius / 2) | 1)


def _shrink(detail: Planes, standardised: Planes, window: int) -> Planes:
    """Return `detail`, shrunk along the hues in which it is no stronger than noise.

    `standardised` is `detail` divided by its noise level. Its local 2×2 second-moment matrix gives
    two principal directions, and each gets a gain from 0 to 1 that rises with its eigenvalue.
    """
    a, b = standardised
    aa, ab, bb = (uniform_filter(uniform_filter(v, window), window) for v in (a * a, a * b, b * b))
    mean, gap = (aa + bb) / 2, np.hypot((aa - bb) / 2, ab) + 1e-9
    major, minor = (
        1 - 1 / (1 + (energy / _DETAIL_THRESHOLD) ** 3)
        for energy in (np.maximum(mean + gap, 0), np.maximum(mean - gap, 0))
    )
    both, turn = (major + minor) / 2, (major - minor) / (2 * gap)
    straight, crossed = turn * (aa - bb) / 2, turn * ab
    first, second = detail
    return np.stack(
        [(both + straight) * first + crossed * second, crossed * first + (both - straight) * second]
    )
