"""The linear maps that filter the image with given taps, mirroring it at its borders."""

import math
import warnings
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opp_bench.energy.language.maps import BuiltInMap, LocalMap, planar_zeros
from opp_bench.energy.tensors.arguments import is_learned, live, plain, tracked
from opp_bench.errors import EnergyWarning, InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap

LARGEST_SIDE = 64
"""The most rows or columns that a filter may have."""
_ROWS, _COLUMNS = -3, -2
_MOST_UNROLLED_TAPS, _LARGEST_UNROLLED_SIDE = 80, 7

Join = Literal["channels", "derivatives"]


def mirrored_places(length: int, taps: int) -> NDArray[np.intp]:
    """Return the position that each one of a mirrored axis repeats, for a filter of this length."""
    return np.pad(np.arange(length), (taps // 2, (taps - 1) // 2), mode="symmetric")


def _mirrored(x: Image, size: tuple[int, ...]) -> Image:
    """Return x with the margins that a filter of this size reads."""
    for axis, taps in zip((_ROWS, _COLUMNS), size, strict=True):
        x = x.take(mirrored_places(x.shape[axis], taps), axis)
    return x


def folded(wide: Image, size: tuple[int, ...]) -> Image:
    """Apply the adjoint of the mirroring: add the margins in place, and return the inside."""
    for axis, taps in zip((_ROWS, _COLUMNS), size, strict=True):
        wide, first = wide.swapaxes(0, axis), taps // 2
        length = len(wide) - taps + 1
        sources = mirrored_places(length, taps)
        for place in (*range(first), *range(first + length, len(wide))):
            wide[first + sources[place]] += wide[place]
        wide = wide[first : first + length].swapaxes(0, axis)
    return wide


def _checked_taps(taps: ArrayLike, axes: tuple[int, ...], message: str) -> Image:
    """Return the taps as floats, or raise `InputError` unless their number of axes is in `axes`."""
    try:
        values = np.atleast_2d(np.array(plain(taps), float))
    except (TypeError, ValueError):
        raise InputError(message) from None
    if values.ndim not in axes or not (np.isfinite(values).all() and values.any()):
        raise InputError(f"{message} These have the shape {values.shape}.")
    return values


def _largest_gain(taps: Image) -> float:
    """Return a bound on the norm of several filters on an image without borders."""
    grid = [16 * side for side in taps.shape[1:]]
    power = sum(np.square(np.abs(np.fft.rfft2(each, grid, (0, 1)))) for each in taps)
    # By Bernstein's inequality, the gain between the frequencies of this grid is at most 2% higher.
    return 1.02 * math.sqrt(np.max(power))


class Stencil(LocalMap):
    """The map to weighted sums of each pixel's neighbours, in each channel alike.

    The image is mirrored at its borders.

    Args:
        taps: The weights, as a matrix of up to 64×64 that is laid on the image without flipping.
            The pixel itself is at [rows // 2, columns // 2]. The results of several matrices of one
            size are stacked like derivatives.

    >>> Stencil([[0, -1, 1]]).apply(np.array([[[1.0], [4.0], [6.0]]])).ravel().tolist()
    [3.0, 2.0, 0.0]
    """

    def __init__(self, taps: ArrayLike) -> None:
        message = (
            f"A stencil is a finite, non-zero matrix of up to {LARGEST_SIDE}×{LARGEST_SIDE}, or "
            "several of one size. For filters across channels, use Filters."
        )
        weights = _checked_taps(taps, (2, 3), message)
        if max(size := weights.shape[-2:]) > LARGEST_SIDE:
            raise InputError(message)
        self._taps, self._lead = weights.reshape(-1, *size), weights.shape[:-2]
        stencil = LinearMap(self._correlate, self._spread, self._norm_bound())
        super().__init__(stencil, ((weights.shape, weights.tobytes()),), max(size) // 2)
        self.tensors = tracked(taps=taps)
        filters = "a filter" if len(self._taps) == 1 else f"{len(self._taps)} filters"
        self.symbol = "S", "S"
        self.meaning = "applies {} of {}×{} taps to each channel".format(filters, *size)

    @property
    def _is_wide(self) -> bool:
        """Whether it has so many taps that compiled code should loop over them."""
        is_dense = int(np.count_nonzero(self._taps)) > _MOST_UNROLLED_TAPS
        return is_dense or max(self._taps.shape[1:]) > _LARGEST_UNROLLED_SIDE

    def _taps_on(self, derivatives: int, channels: int) -> Image:
        """Return the taps by a pixel's output entry, its input entry, and the row and column."""
        spread = np.einsum("fij,ab->fabij", self._taps, np.eye(derivatives * channels))
        return spread.reshape(-1, *spread.shape[2:])

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return *self._lead, *shape

    def _correlate(self, x: Image) -> Image:
        wide, (height, width) = _mirrored(x, self._taps.shape[1:]), x.shape[_ROWS:-1]
        result = planar_zeros((len(self._taps), *x.shape), x.dtype)
        for index, top, left in np.argwhere(self._taps):
            window = wide[..., top : top + height, left : left + width, :]
            result[index] += float(self._taps[index, top, left]) * window
        return result if self._lead else result[0]

    def _spread(self, y: Image) -> Image:
        y, size = y if self._lead else y[None], self._taps.shape[1:]
        *lead, height, width, channels = y.shape[1:]
        wide = planar_zeros((*lead, height + size[0] - 1, width + size[1] - 1, channels), y.dtype)
        for index, top, left in np.argwhere(self._taps):
            window = wide[..., top : top + height, left : left + width, :]
            window += float(self._taps[index, top, left]) * y[index]
        return folded(wide, size)

    def _norm_bound(self) -> float:
        """Return the smaller of two bounds on the norm: by Schur's test, and by the spectrum."""
        taps, size = self._taps, self._taps.shape[1:]
        weights = np.einsum("f,fij->ij", np.abs(taps).sum(axis=(1, 2)), np.abs(taps))
        # These are the sums of the columns of |S|ᵀ|S|, on an image that has every kind of border.
        sums = np.zeros((3 * size[0] - 1, 3 * size[1] - 1, 1))
        for top, left in np.argwhere(weights):
            sums[top : top + 2 * size[0], left : left + 2 * size[1]] += weights[top, left]
        schur = math.sqrt(folded(sums, size).max())
        # Mirroring repeats a pixel up to four times, which only centred, symmetric filters undo.
        is_symmetric = all(
            np.array_equal(each, np.flip(each, axis)) or np.array_equal(each, -np.flip(each, axis))
            for each in taps
            for axis in (0, 1)
        )
        repeats = 1 if is_symmetric and size[0] % 2 == size[1] % 2 == 1 else 4
        return min(schur, math.sqrt(repeats) * _largest_gain(taps))


class Filters(BuiltInMap):
    """The map to the responses of a bank of filters, each of which reads all channels.

    The responses are stacked like derivatives, and have one channel. The image is mirrored at its
    borders. To apply the same filters to each channel, use `Stencil`.

    Args:
        taps: The weights, as filters × height × width × channels. A filter of up to 64×64 pixels is
            laid on the image without flipping, with the pixel itself at [height // 2, width // 2].
            The weights of a PyTorch `Conv2d` need `.permute(0, 2, 3, 1)`.

    >>> Filters(np.ones((8, 5, 5, 3))).apply(np.ones((4, 6, 3))).shape
    (8, 4, 6, 1)
    """

    _is_wide = True

    def __init__(self, taps: ArrayLike) -> None:
        message = (
            "The taps of Filters are a finite, non-zero array of filters × height × width × "
            f"channels, of up to {LARGEST_SIDE}×{LARGEST_SIDE} pixels."
        )
        self._taps = _checked_taps(taps, (4,), message)
        if max(self._taps.shape[1:3]) > LARGEST_SIDE:
            raise InputError(message)
        if type(taps).__name__ == "Parameter" and self._taps.shape[1] == self._taps.shape[3]:
            warnings.warn(
                "These taps look like the weights of a Conv2d, which has the channels second. If "
                "so, give weight.permute(0, 2, 3, 1), and otherwise weight.detach().",
                EnergyWarning,
                stacklevel=2,
            )
        self._define(LinearMap(self._correlate, self._spread))
        self.tensors = tracked(taps=taps)
        self.symbol = "W", "W"
        self.meaning = "applies a bank of {} filters of {}×{}×{} taps".format(*self._taps.shape)

    def _taps_on(self, derivatives: int, channels: int) -> Image:
        """Return the taps by a pixel's output entry, its input entry, and the row and column."""
        spread = np.einsum("fijc,ab->fabcij", self._taps, np.eye(derivatives))
        return spread.reshape(-1, derivatives * channels, *spread.shape[-2:])

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if shape[-1] != self._taps.shape[-1]:
            advice = (
                "Order the taps as filters × height × width × channels; the weights of a Conv2d "
                "need .permute(0, 2, 3, 1)."
            )
            if self._taps.shape[-1] == 1:
                advice = "To filter each channel, also of a grey image, use Stencil(taps[..., 0])."
            raise InputError(
                f"The filters have the shape {self._taps.shape}, but their input has {shape[-1]} "
                f"channels. {advice}"
            )
        return len(self._taps), *shape[:-1], 1

    def _correlate(self, x: Image) -> Image:
        shape, (height, width) = self.output_shape(x.shape), x.shape[_ROWS:-1]
        wide, taps = _mirrored(x, self._taps.shape[1:3]), self._taps.astype(x.dtype)
        result = np.zeros(shape[:-1], x.dtype)
        for top in range(taps.shape[1]):
            rows = wide[..., top : top + height, :, :]
            windows = [rows[..., left : left + width, :] for left in range(taps.shape[2])]
            result += np.tensordot(taps[:, top], np.stack(windows, -2), ((1, 2), (-2, -1)))
        return result[..., None]

    def _spread(self, y: Image) -> Image:
        taps, (*lead, height, width, _) = self._taps.astype(y.dtype), y.shape[1:]
        _, *size, channels = taps.shape
        wide = np.zeros((*lead, height + size[0] - 1, width + size[1] - 1, channels), y.dtype)
        for top in range(size[0]):
            shares = np.tensordot(y[..., 0], taps[:, top], (0, 0))
            for left in range(size[1]):
                wide[..., top : top + height, left : left + width, :] += shares[..., left, :]
        return folded(wide, tuple(size))

    @cached_property
    def _norm(self) -> float:
        # An image of four times the filters' size has every kind of border, and enough frequencies.
        _, height, width, channels = self._taps.shape
        return self._estimated_norm((4 * height, 4 * width, channels))

    def norm_on(self, shape: tuple[int, ...]) -> float:
        """Return an estimate of the norm plus 5%, which holds for any shape."""
        return self._norm if self.norm is None else self.norm


def checked_join(join: Any) -> Join:
    """Return `join`, or raise `InputError` unless it names an axis of a pixel's matrix."""
    if join not in ("channels", "derivatives"):
        raise InputError(f"join is 'channels' or 'derivatives', not {join!r}.")
    return join


def into_channels(x: Image) -> Image:
    """Return x with its first axis, of neighbours, merged into the channels."""
    merged = planar_zeros((*x.shape[1:-1], len(x) * x.shape[-1]), x.dtype)
    out_of_channels(merged, len(x))[:] = x
    return merged


def out_of_channels(y: Image, neighbours: int) -> Image:
    """Return a view of y that undoes `into_channels`."""
    return np.moveaxis(y.reshape(*y.shape[:-1], neighbours, -1), -2, 0)


class Patches(BuiltInMap):
    """The map to each pixel's neighbours in a window, each times the root of its weight there.

    After `Differences(1)`, the squared singular values of a pixel's matrix are the eigenvalues of
    the structure tensor with this window. The image is mirrored at its borders.

    Args:
        window: The weights, as a matrix of numbers from 0 with the pixel itself at
            [rows // 2, columns // 2]. They are not normalised. A weight of 0 leaves a pixel out.
        join: The axis of each pixel's matrix along which the neighbours are laid. With "channels",
            9 neighbours turn a 2×3 Jacobian into a 2×27 matrix. With "derivatives", they turn a
            colour into a 9×3 matrix.

    >>> import opp_bench as ob
    >>> (Patches(np.ones((3, 3)) / 9) @ ob.Differences(1)).apply(np.zeros((4, 5, 3))).shape
    (2, 4, 5, 27)
    """

    def __init__(self, window: ArrayLike, join: Join = "channels") -> None:
        message = "A window is a matrix of finite weights from 0, such as np.ones((3, 3)) / 9."
        weights = _checked_taps(window, (2,), message)
        if np.ndim(plain(window)) < 2 or (weights < 0).any():
            raise InputError(message)
        places = np.flatnonzero(weights)
        taps = (np.eye(weights.size)[places] * np.sqrt(weights.ravel())).reshape(-1, *weights.shape)
        if is_learned(window):
            roots = np.sqrt(live(window).ravel()[places])
            taps = (taps > 0) * roots[:, None, None]
        self._stacked = stacked = Stencil(taps)
        """The same map with the neighbours along a new first axis."""
        self._joined = len(places) if checked_join(join) == "channels" else 0
        whole: LinearMap = stacked
        if self._joined:
            whole = LinearMap(into_channels, lambda y: out_of_channels(y, len(places)), 1) @ stacked
        self._define(whole)
        self.tensors = stacked.tensors
        self.symbol = "P", "P"
        self.meaning = (
            f"takes {len(places)} neighbours, each times the root of its weight in a "
            f"{weights.shape[0]}×{weights.shape[1]} window, and lays them along the {join}"
        )
