"""Compiled SIMD code for SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004).

The clean image is x and the result is y, both as the padded float32 planes of
`opp_bench.kernels.planes`. The window is separable: `down` and `across` are its vertical and
horizontal taps, and `sums` is scratch space for one vertically filtered row.
"""

import numpy as np

from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_zeros, column_mask
from opp_bench.kernels.simd import LANES, Vector, load, splat, store, total

_C1, _C2 = 0.01**2, 0.03**2
# Moments about mid-grey lose less to float32 cancellation.
_CENTRE = 0.5


def gaussian_window(length: int) -> Planes:
    """Return the paper's 11 Gaussian taps with σ = 1.5, or fewer if `length` is below 11."""
    radius = min(5, (length - 1) // 2)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / 1.5) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@inline
def _filter_down(x: Planes, y: Planes, top: int, taps: Planes, sums: Planes, is_pair: bool) -> None:
    """Fill `sums` with one row of the vertically filtered y − ½, (y − ½)² and (x − y)².

    The last of these is left out unless `is_pair` is set.
    """
    pitch = x.shape[2]
    for column in range(0, pitch, LANES):
        mean = square = gap = splat(0.0)
        for k in range(taps.size):
            at = top + k * pitch + column
            sample = load(y, at)
            centred, difference = sample - _CENTRE, sample - load(x, at)
            mean += taps[k] * centred
            square += taps[k] * centred * centred
            gap += taps[k] * difference * difference
        store(sums, column, mean)
        store(sums, column + sums.shape[1], square)
        if is_pair:
            store(sums, column + 2 * sums.shape[1], gap)


@inline
def _filter_across(sums: Planes, column: int, taps: Planes) -> tuple[Vector, Vector, Vector]:
    """Return the local mean of y − ½, the local variance of y, and the local mean of (x − y)²."""
    mean = square = gap = splat(0.0)
    for k in range(taps.size):
        mean += taps[k] * load(sums, column + k)
        square += taps[k] * load(sums, column + k + sums.shape[1])
        gap += taps[k] * load(sums, column + k + 2 * sums.shape[1])
    return mean, square - mean * mean, gap


@kernel
def dissimilarity(
    x: Planes,
    y: Planes,
    down: Planes,
    across: Planes,
    sums: Planes,
    moments: Planes,
    is_known: bool,
    valid: Planes,
) -> float:
    """Return the sum of 1 − SSIM over all channels and all windows that lie inside the image.

    `moments` holds the local means of x − ½ and the variances, either for all rows of windows or
    for one at a time. They are computed here unless `is_known` is set. `valid` is 1 in the columns
    where a window starts.
    """
    _, rows, pitch = x.shape
    result = 0.0
    for channel in range(3):
        for row in range(1, rows - down.size):
            top = (channel * rows + row) * pitch
            at = (channel * (rows - 1 - down.size) + row - 1) % moments.shape[0] * 2 * pitch
            if not is_known:
                _filter_down(x, x, top, down, sums, False)
                for column in range(0, pitch, LANES):
                    mean_x, variance_x, _ = _filter_across(sums, column, across)
                    store(moments, at + column, mean_x)
                    store(moments, at + column + pitch, variance_x)
            _filter_down(x, y, top, down, sums, True)
            running = splat(0.0)
            for column in range(0, pitch, LANES):
                mean_y, variance_y, gap = _filter_across(sums, column, across)
                mean_x = load(moments, at + column)
                variance_x = load(moments, at + column + pitch)
                shift = (mean_x - mean_y) * (mean_x - mean_y)
                mean_x, mean_y = mean_x + _CENTRE, mean_y + _CENTRE
                luminance = 1.0 - shift / (mean_x * mean_x + mean_y * mean_y + _C1)
                structure = 1.0 - (gap - shift) / (variance_x + variance_y + _C2)
                running += (1.0 - luminance * structure) * load(valid, column)
            result += total(running)
    return result


class Moments:
    """A clean image's local means and variances, against which results are compared.

    They are kept only from the second result on, since fresh memory for them costs more time than
    computing them once.
    """

    def __init__(self, clean: Planes, width: int) -> None:
        height, pitch = clean.shape[1] - 2, clean.shape[2]
        down, across = gaussian_window(height), gaussian_window(width)
        self._clean, self._filter = clean, (down, across, aligned_zeros(3, pitch + LANES))
        self._rows, self._columns = 3 * (height - down.size + 1), width - across.size + 1
        self._valid = column_mask(width, 0, self._columns)
        self._moments, self._results = aligned_zeros(1, 2, pitch), 0

    def similarity(self, image: Planes) -> float:
        """Return the mean SSIM between the clean image and `image`."""
        if self._results == 1:
            self._moments = aligned_zeros(self._rows, *self._moments.shape[1:])
        summed = dissimilarity(
            self._clean, image, *self._filter, self._moments, self._results > 1, self._valid
        )
        self._results += 1
        return 1 - summed / (self._rows * self._columns)
