"""Circular convolution by the FFT, in the image's own precision and on all threads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.threads import bands
from opp_bench.support.memo import Memo

Size = tuple[int, ...]


def workers(size: Size) -> int:
    """Return the number of threads for an FFT of this size."""
    return len(bands(*size[:2]))


def fast_size(size: Size) -> Size:
    """Return the smallest height and width from `size` up at which the FFT is fast."""
    from scipy.fft import next_fast_len

    return tuple(next_fast_len(length, real=True) for length in size[:2])


def transform(image: Image, size: Size) -> NDArray[Any]:
    """Return the real FFT of an H×W×C image, zero-padded to `size`, with the channels first."""
    from scipy.fft import rfft2

    if not isinstance(image, np.ndarray):  # A tensor answers NumPy's function on its own device.
        return np.fft.rfft2(image.transpose(2, 0, 1), size)
    return rfft2(image.transpose(2, 0, 1), size, workers=workers(size))


def inverse(spectrum: NDArray[Any], size: Size) -> Image:
    """Return the H×W×C image whose `transform` is `spectrum`, which is overwritten."""
    from scipy.fft import ifft, irfft

    if not isinstance(spectrum, np.ndarray):
        return np.fft.irfft2(spectrum, size).transpose(1, 2, 0)
    # irfft2 would copy its input first.
    rows = ifft(spectrum, axis=1, overwrite_x=True, workers=workers(size))
    return irfft(rows, size[1], workers=workers(size)).transpose(1, 2, 0)


class Filter:
    """Circular convolution with a kernel whose centre is its tap at the index `origin`."""

    def __init__(self, kernel: Image, origin: Size) -> None:
        self._kernel, self._origin = kernel, origin
        self._spectra = Memo()

    def placed(self, size: Size, dtype: Any) -> Image:
        """Return the kernel as a one-channel image of this size, centred on the top left."""
        placed = np.zeros((*size, 1), dtype)
        placed[: self._kernel.shape[0], : self._kernel.shape[1], 0] = self._kernel
        return np.roll(placed, np.negative(self._origin), (0, 1))

    def spectrum(self, size: Size, dtype: Any) -> NDArray[Any]:
        """Return the kernel's transfer function for an FFT of this size. It is cached."""
        if (size, dtype) not in self._spectra:
            self._spectra[size, dtype] = transform(self.placed(size, dtype), size)
        return self._spectra[size, dtype]

    def __call__(self, image: Image, size: Size, adjoint: bool) -> Image:
        spectrum, product = self.spectrum(size, image.dtype), transform(image, size)
        product *= spectrum.conj() if adjoint else spectrum
        return inverse(product, size)
