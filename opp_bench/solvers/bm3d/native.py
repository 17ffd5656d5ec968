"""Our own implementation of colour BM3D, written from its published descriptions.

It estimates u from g = u + n, for stationary Gaussian noise n, and minimises no energy. Each of its
two stages takes these steps, in the opponent basis of lightness o₁ and chroma o₂ and o₃:

1. For each 8×8 reference block, stack the nearby blocks that are most similar in lightness.
2. Transform each channel of the stack: each block in 2-D, then by a Haar transform across blocks.
3. Shrink each coefficient c, using the exact variance v of its noise.
4. Transform back, and average the overlapping blocks. The weights are a Kaiser window, divided by
   the noise variance that is left in the stack.

The first stage uses the bior1.5 wavelet, and sets c to 0 where |c| < 3√v. Its result is the pilot
estimate. The second matches blocks on the pilot, uses the DCT, and applies the Wiener filter
c ← c·ĉ²/(ĉ² + 0.4v), where ĉ is the pilot's coefficient. The exact variances, and these constants
for white noise, are those of Mäkinen et al.

Every noise level in this module is on the range [0, 1], and not in 8-bit units.

References:
    K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
        transform-domain collaborative filtering", 2007.
    Y. Mäkinen, L. Azzari and A. Foi, "Collaborative filtering of correlated noise: exact
        transform-domain variance for improved shrinkage and patch matching", 2020.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import from_opponent, to_opponent
from opp_bench.kernels.planes import Planes, aligned_zeros, blank_planes, image_view, to_planes
from opp_bench.kernels.simd import LANES
from opp_bench.kernels.threads import run_each, thread_count
from opp_bench.problems.profiles.spectrum import WHITE, Spectrum, cosine_basis
from opp_bench.solvers.bm3d import fused, matching
from opp_bench.solvers.bm3d.fused import AREA
from opp_bench.solvers.bm3d.matching import BLOCK

HARD_THRESHOLD, WIENER_FACTOR = 3.0, 0.4
_HARD_GROUP, _WIENER_GROUP = 16, 32
# The published limits on the mean squared distance are for (R + G + B)/3 in 8-bit units.
HARD_DISTANCE, _WIENER_DISTANCE = 3 * 3000 / 255**2, 3 * 400 / 255**2
_WINDOW, _MATCHING_GAMMA = np.kaiser(BLOCK, 2.0), 3.0
_STRIPE_ROWS = 25


def _spline_wavelet() -> Image:
    """Return the matrix of the full periodic bior1.5 wavelet transform of 8 samples."""
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 256
    smooth, details = np.eye(BLOCK), []
    while len(smooth) > 1:
        details.append(smooth[::2] - smooth[1::2])
        shifted = [tap * np.roll(smooth, 4 - k, axis=0)[::2] for k, tap in enumerate(taps)]
        smooth = np.sum(shifted, axis=0)
    return np.vstack([smooth, *reversed(details)])


@cache
def _basis(wavelet: bool) -> Image:
    forward = (_spline_wavelet() if wavelet else cosine_basis(BLOCK))[fused.EVEN_FIRST]
    return forward / np.linalg.norm(forward, axis=1, keepdims=True)


@cache
def _tables(wavelet: bool) -> fused.Tables:
    return fused.tables(_basis(wavelet), _WINDOW)


@lru_cache(maxsize=8)
def _overlaps(spectrum: Spectrum, wavelet: bool) -> Planes:
    """Return the covariance of a coefficient's noise in two blocks, for a pixel variance of 1.

    The axes are the channel, the blocks' shift down, their shift across, and the coefficient. The
    last shift holds 0, and stands for all larger ones.
    """
    far = BLOCK if spectrum.is_white else 2 * BLOCK
    table = spectrum.normalised().covariances(_basis(wavelet), far + 1)
    table[:, far] = table[:, :, far] = 0
    aligned = aligned_zeros(len(table), far + 1, far + 1, AREA)
    aligned[:] = table.reshape(aligned.shape)
    return aligned


@cache
def _overlap_entries(shifts: int, reach: int) -> matching.Places:
    """Return the flat index into a channel of `_overlaps`, for each difference of two places."""
    half = matching.WINDOW_PITCH // 2
    lags = np.arange(-2 * reach, 2 * reach + 1), np.arange(-half, half)
    down, across = (np.minimum(np.abs(each), shifts - 1) for each in lags)
    return (AREA * (down[:, None] * shifts + across)).astype(np.uint16).ravel()


def _matching_bias(std: float, spectrum: Spectrum, reach: int) -> Planes:
    """Return −γ times the squared distance that noise adds between two blocks, for each shift.

    Adding it to the measured distances keeps blocks from matching just because they share noise.
    """
    shared = _overlaps(spectrum, wavelet=True)[0].sum(axis=2)
    lags = np.minimum(np.abs(np.arange(-reach, reach + 1)), len(shared) - 1)
    apart = shared[0, 0] - shared[np.ix_(lags, lags)]
    bias = np.ascontiguousarray(-2 * _MATCHING_GAMMA * std**2 * apart, np.float32)
    bias[reach, reach] = np.inf  # the reference block is in its group already
    return bias


def _run_stripes(
    kernel: Callable[..., None],
    stripes: list[tuple[int, int]],
    scratch: Callable[[], tuple[Any, ...]],
    *shared: Any,
) -> None:
    """Call the kernel on each stripe of reference blocks, with scratch space for each thread."""

    def run(own: list[tuple[int, int]]) -> None:
        space = scratch()
        for stripe in own:
            kernel(*stripe, *space, *shared)

    count = min(thread_count(), len(stripes))
    run_each(run, [(stripes[start::count],) for start in range(count)])


class Groups:
    """Groups of similar blocks, which are found on one channel and can then filter any channel.

    Args:
        guide: The channel on which blocks are matched, in the layout of `kernels/planes.py`.
        width: The image's width without padding.
        size: The largest number of blocks in a group, at most 32.
        distance: The largest mean squared difference between a block and its reference block.
        std: The noise level of `guide` on [0, 1], by which distances are corrected; 0 for none.
        step: The spacing of the reference blocks, in pixels.
        reach: The radius of the search window, in pixels. It is at most 31.
        spectrum: The shape of the noise's power spectrum. Each filter is given its level.
    """

    def __init__(
        self,
        guide: Planes,
        width: int,
        size: int,
        distance: float,
        std: float = 0.0,
        step: int = 3,
        reach: int = 19,
        spectrum: Spectrum = WHITE,
    ) -> None:
        self._spectrum, self._reach, self._width = spectrum, reach, width
        rows, columns = (
            np.r_[0 : side - BLOCK : step, side - BLOCK].astype(np.int32)
            for side in (guide.shape[0] - 2, width)
        )
        groups = np.empty((rows.size, columns.size, size), np.uint16)
        sizes = np.empty(groups.shape[:2], np.int32)
        self._matches = rows, columns, groups, sizes
        # Stripes two apart never write to the same pixel, so they can be filtered in parallel.
        tall = max((2 * reach + BLOCK) // step + 2, _STRIPE_ROWS)
        self._stripes = [(top, min(top + tall, rows.size)) for top in range(0, rows.size, tall)]
        self._extent = (tall - 1) * step + BLOCK, size, reach
        limits = _matching_bias(std, spectrum, reach), np.float32(distance * AREA)
        scratch = partial(matching.scratch, tall, *self._extent)
        search = guide, rows, columns, *limits, groups, sizes
        _run_stripes(matching.match, self._stripes, scratch, *search)

    def threshold(self, noisy: Planes, stds: Sequence[float], wavelet: bool = True) -> Planes:
        """Return `noisy` filtered by hard thresholding, as in the first stage of BM3D.

        `stds` has the noise level of each channel, on [0, 1]. Without `wavelet`, the DCT is used.
        """
        levels = np.square(np.multiply(HARD_THRESHOLD, stds), dtype=np.float32)
        return self._filter(noisy, np.empty((0, 0, 0), np.float32), levels, wavelet)

    def wiener(self, noisy: Planes, pilot: Planes, stds: Sequence[float]) -> Planes:
        """Return `noisy` after the Wiener filter of the second stage, with `pilot` as the signal.

        `stds` has the noise level of each channel, on [0, 1].
        """
        levels = (WIENER_FACTOR * np.square(stds, dtype=np.float32)).astype(np.float32)
        return self._filter(noisy, pilot, levels, wavelet=False)

    def _filter(self, noisy: Planes, pilot: Planes, levels: Planes, wavelet: bool) -> Planes:
        sums, weights = (
            blank_planes(len(noisy), noisy.shape[1] - 2, self._width) for _ in range(2)
        )
        overlaps = _overlaps(self._spectrum, wavelet)
        noise = overlaps, _overlap_entries(overlaps.shape[1], self._reach)
        results = sums, weights.reshape(len(noisy), -1)
        shared = noisy, pilot, levels, self._matches, _tables(wavelet), *noise, *results
        scratch = partial(fused.scratch, len(noisy), *self._extent)
        for stripes in (self._stripes[::2], self._stripes[1::2]):
            _run_stripes(fused.collaborate, stripes, scratch, *shared)
        fused.normalise(
            sums, weights, _WINDOW.astype(np.float32), aligned_zeros(sums.shape[2] + LANES)
        )
        return sums


def pad_to_block(image: Image) -> Image:
    """Return the image, extended by mirroring if it is smaller than one block."""
    extra = [(0, max(BLOCK - side, 0)) for side in image.shape[:2]]
    return np.pad(image, [*extra, (0, 0)], mode="symmetric")


def filter_planes(
    noisy: Planes, width: int, stds: Sequence[float], spectrum: Spectrum = WHITE
) -> Planes:
    """Return the planes of an opponent image after both stages. `stds` are on [0, 1]."""
    first = Groups(noisy[0], width, _HARD_GROUP, HARD_DISTANCE, stds[0], spectrum=spectrum)
    basic = first.threshold(noisy, stds)
    second = Groups(basic[0], width, _WIENER_GROUP, _WIENER_DISTANCE, spectrum=spectrum)
    return second.wiener(noisy, basic, stds)


def denoise(observed: Image, stds: tuple[float, float, float]) -> Image:
    """Return an H×W×3 image denoised by colour BM3D.

    `stds` are the noise levels of the opponent channels o₁, o₂ and o₃, on the range [0, 1] and
    not in 8-bit units.
    """
    padded = pad_to_block(observed)
    result = filter_planes(to_planes(to_opponent(padded)), padded.shape[1], stds)
    height, width, _ = observed.shape
    return from_opponent(image_view(result, width)[:height])
