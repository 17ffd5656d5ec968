"""The compiled kernels of `opp-auto`, for the regression in `guided.py` and for `clipping.py`.

Each works on the rows from `top` to `bottom`, in the layout of `kernels/planes.py`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from opp_bench.imaging.colour import R2, R3, R6
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import LANES, load, maximum, splat, store

LIGHTNESS, PILOT, NOISY = 0, 1, 3
"""The indices of the planes in `regress`'s input. The pilot and the noisy chroma have two each."""
OUTSIDE = 1e9
"""The lightness in the margins of that input, which gives their pixels the weight 0."""


@kernel
def regress(
    top: int,
    bottom: int,
    s: Planes,
    corner: int,
    offsets: NDArray[np.int64],
    taper: Planes,
    ridge: float,
    out: Planes,
) -> None:
    """Fit chroma ≈ a + b·(lightness − the pixel's own) around each pixel, by ridge regression.

    `out` gets a for both chroma channels, and then the share of the noise variance that is left in
    a. `s` holds the input planes with margins, and its first pixel has the flat index `corner`. The
    neighbour at `offsets[k]` has the weight taper[k]·max(1 − d², 0)⁴, where d is its distance from
    the pixel in lightness and pilot chroma. Those planes come divided by their bandwidths.
    """
    pitch, plane = s.shape[2], s.shape[1] * s.shape[2]
    out_pitch, out_plane = out.shape[2], out.shape[1] * out.shape[2]
    # Going down one strip of columns at a time keeps the windows in the cache.
    for column in range(0, out_pitch, LANES):
        for row in range(top, bottom):
            at = corner + row * pitch + column
            light = load(s, at)
            first, second = load(s, at + PILOT * plane), load(s, at + (PILOT + 1) * plane)
            w0 = splat(1e-12)
            w1 = w2 = squares = a0 = a1 = b0 = b1 = splat(0.0)
            for k in range(offsets.size):
                there = at + offsets[k]
                x = load(s, there) - light
                y = load(s, there + PILOT * plane) - first
                z = load(s, there + (PILOT + 1) * plane) - second
                w = maximum(1.0 - x * x - y * y - z * z, 0.0)
                w = w * w
                w = w * w * taper[k]
                wx = w * x
                a, b = load(s, there + NOISY * plane), load(s, there + (NOISY + 1) * plane)
                w0, w1, w2, squares = w0 + w, w1 + wx, w2 + wx * x, squares + w * w
                a0, a1, b0, b1 = a0 + w * a, a1 + wx * a, b0 + w * b, b1 + wx * b
            mean = w1 / w0
            lever = mean / (w2 - mean * w1 + ridge)
            at = (row + 1) * out_pitch + column
            store(out, at, a0 / w0 - lever * (a1 - mean * a0))
            store(out, at + out_plane, b0 / w0 - lever * (b1 - mean * b0))
            store(out, at + 2 * out_plane, squares / (w0 * w0) * (1.0 + lever * w1))


@inline
def _beyond(z: float) -> tuple[float, float]:
    """Return the mean, and 1 minus the variance, of a standard normal variable that exceeds z."""
    if z > 6:
        mean = z + 1 / (z + 2 / z)
    else:
        mean = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z * R2)
    return mean, min(mean * (mean - z), 0.999)


@inline
def _observe(belief: NDArray[np.float64], channel: int, value: float, side: int) -> None:
    """Condition a Gaussian over R, G and B on one observed sample, in place.

    Rows 0 to 2 of `belief` are the covariance, and row 3 is the mean. `side` is 0 if the sample
    equals `value`. It is 1 or −1 if the sample is only known to lie above or below `value`, and the
    result is then the Gaussian with the same mean and covariance as the truncated one.
    """
    variance = max(belief[channel, channel], 1e-14)
    miss, lost = value - belief[3, channel], 1.0
    if side:
        spread = math.sqrt(variance)
        excess, lost = _beyond(side * miss / spread)
        miss = side * excess * spread
    column = belief[0, channel], belief[1, channel], belief[2, channel]
    for i in range(3):
        belief[3, i] += column[i] * miss / variance
        for j in range(3):
            belief[i, j] -= column[i] * column[j] * lost / variance


@kernel
def impute(
    top: int,
    bottom: int,
    belief: NDArray[np.float64],
    observed: Planes,
    prior: Planes,
    width: int,
    lightness_variance: float,
    chroma_variance: float,
    out: Planes,
) -> None:
    """Write the expected opponent colour before clipping, wherever a channel of `observed` clipped.

    The unclipped colour is taken to be Gaussian around the opponent image `prior`, with the given
    variances. `observed` is in RGB, and `belief` is 4×3 scratch space.
    """
    shared = (lightness_variance - chroma_variance) / 3
    for row in range(top + 1, bottom + 1):
        for column in range(width):
            rgb = observed[0, row, column], observed[1, row, column], observed[2, row, column]
            if min(rgb) > 0 and max(rgb) < 1:
                continue
            light, yellow = R3 * prior[0, row, column], R6 * prior[1, row, column]
            red = R2 * prior[2, row, column]
            belief[3, 0], belief[3, 1] = light + yellow + red, light + yellow - red
            belief[3, 2] = light - 2 * yellow
            for i in range(3):
                for j in range(3):
                    belief[i, j] = shared + (chroma_variance if i == j else 0.0)
            for channel in range(3):
                if 0 < rgb[channel] < 1:
                    _observe(belief, channel, rgb[channel], 0)
            for channel in range(3):
                if not 0 < rgb[channel] < 1:
                    _observe(belief, channel, rgb[channel], 1 if rgb[channel] > 0 else -1)
            r, g, b = belief[3, 0], belief[3, 1], belief[3, 2]
            out[0, row, column] = R3 * (r + g + b)
            out[1, row, column] = R6 * (r + g - 2 * b)
            out[2, row, column] = R2 * (r - g)
