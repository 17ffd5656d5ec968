"""Telling a blur kernel whose centre is at its corner, as the FFT wants it, from one off centre."""

import numpy as np

from opp_bench.imaging.arrays import Image

_FAINT = 1e-3


def _spread(kernel: Image) -> float:
    """The mean squared distance of its weight from the middle of the array."""
    y, x = np.ogrid[: kernel.shape[0], : kernel.shape[1]]
    squares = (y - (kernel.shape[0] - 1) / 2) ** 2 + (x - (kernel.shape[1] - 1) / 2) ** 2
    return float((np.abs(kernel) * squares).sum())


def _pieces(kernel: Image) -> int:
    from scipy.ndimage import label

    return int(label(np.abs(kernel) > _FAINT * np.abs(kernel).max(), np.ones((3, 3)))[1])


def _is_symmetric(kernel: Image) -> bool:
    """About its central tap or, at an even size, about its middle; and heaviest there."""
    odd = kernel[1 - kernel.shape[0] % 2 :, 1 - kernel.shape[1] % 2 :]
    tolerance = _FAINT * kernel.max()
    centre = kernel[kernel.shape[0] // 2, kernel.shape[1] // 2]
    mirrored = any(np.allclose(k, k[::-1, ::-1], 0, tolerance) for k in (kernel, odd))
    return mirrored and centre >= kernel.max() - tolerance


def _cropped(kernel: Image) -> Image:
    """Without the empty border of a kernel that was padded to the image's size."""
    for axis, size in enumerate(kernel.shape):
        used = np.flatnonzero(np.abs(kernel).max(axis=1 - axis) > 1e-9 * np.abs(kernel).max())
        if (reach := int(np.abs(used - size // 2).max())) < size // 2:
            kernel = kernel.take(range(size // 2 - reach, size // 2 + reach + 1), axis)
    return kernel


def centred(kernel: Image) -> Image | None:
    """The kernel with its corners moved to the middle, if it wraps around; otherwise None.

    It wraps if that move makes it symmetric and tighter, or joins pieces that lay apart.
    """
    spread, shifted = _spread(kernel), np.fft.fftshift(kernel)
    for candidate in (shifted, np.fft.ifftshift(kernel)):
        if _spread(candidate) < 0.99 * spread and _is_symmetric(candidate):
            return _cropped(candidate)
    pieces = _pieces(shifted)
    if pieces < _pieces(kernel) and (pieces == 1 or _spread(shifted) < spread / 2):
        return _cropped(shifted)
    return None
