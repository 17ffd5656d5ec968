"""Compiled float32 forms of downscaling and blurring, for solvers that apply them many times.

Clean images are padded arrays of channels × rows × columns, as `kernels/separable.py` describes
them. Each object owns its work arrays, so it serves one solve, and overwrites its earlier results.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import rfft2

from opp_bench.kernels.column_transforms import STRIP
from opp_bench.kernels.convolution import correlate
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.planes import Planes, pitch_for
from opp_bench.kernels.separable import (
    AxisMap,
    SeparableMap,
    fourier_map,
    half_frequencies,
    padded_zeros,
    real_fourier_map,
)
from opp_bench.kernels.simd import LANES, load, store
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.downscale import Downscale, resampler
from opp_bench.problems.fourier import fast_size
from opp_bench.problems.operators import CircularBlur, Mask, Operator, Shape, ValidConvolution

_MOST_DIRECT_TAPS = 80
"""With more nonzero taps than this, two FFTs are quicker than a direct convolution."""


@lru_cache(maxsize=8)
def _shrinking(length: int, scale: int) -> AxisMap:
    return AxisMap(resampler(length, length // scale, np.dtype(np.float32)))


class CompiledDownscale:
    """A `Downscale` for clean images of the shape H×W×C."""

    def __init__(self, downscale: Downscale, shape: Shape) -> None:
        down, across = (_shrinking(length, downscale.scale) for length in shape[:2])
        self._map = SeparableMap(down, across, shape[2])
        self._small = self._map.blank_result()
        self.observation = self._small[..., : down.outputs].transpose(0, 2, 1)
        """The result of `apply` and the input of `adjoint`."""

    def apply(self, image: Planes) -> None:
        """Write K·image to `observation`."""
        self._map.apply(image, self._small)

    def adjoint(self, out: Planes, adds: bool = False) -> None:
        """Write Kᵀ·observation to `out`, or add it if `adds` is set."""
        self._map.adjoint(self._small, out, adds)


@kernel
def _filter(source: Planes, response: Planes, sign: float, target: Planes, adds: bool) -> None:
    """Multiply a spectrum by the response, or by its conjugate if `sign` is −1."""
    rows, pitch = response.shape
    for channel in range(len(source)):
        for row in range(rows):
            for place in range(row * pitch, (row + 1) * pitch - LANES, STRIP):
                at = channel * response.size + place
                a, b = load(source, at), load(source, at + LANES)
                c, d = load(response, place), sign * load(response, place + LANES)
                real, imaginary = a * c - b * d, a * d + b * c
                if adds:
                    real, imaginary = real + load(target, at), imaginary + load(target, at + LANES)
                store(target, at, real)
                store(target, at + LANES, imaginary)


class CompiledBlur:
    """A circular or a valid convolution for clean images of the shape H×W×C.

    A spectrum is a real array that holds the real and the imaginary parts of the FFT.
    """

    def __init__(self, blur: CircularBlur | ValidConvolution, shape: Shape) -> None:
        is_circular, self._channels = isinstance(blur, CircularBlur), shape[2]
        self._size = size = shape[:2] if is_circular else fast_size(shape)
        margins = (0, 0) if is_circular else np.subtract(blur.kernel.shape, 1)
        self._observed_size = tuple(np.subtract(shape[:2], margins).tolist())
        self.fourier = self._fourier(shape[:2])
        """The FFT of a clean image."""
        self._observed = self.fourier if is_circular else self._fourier(self._observed_size)
        self.spectrum = self.fourier.blank_result()
        """A work array, which every method overwrites."""
        down = self.fourier.padded(half_frequencies(size[0]))
        self.waves = 2 * np.pi / size[1] * np.arange(size[1]), 2 * np.pi / size[0] * down
        """The angular frequencies of a spectrum's rows and of its columns."""
        response = rfft2(blur.filter.placed(size, np.float32)[..., 0].T).take(down, axis=1)
        self.gain = np.abs(response) ** 2
        """The eigenvalues of the circular KᵀK."""
        self._response = np.where(np.arange(len(down)) & LANES, response.imag, response.real)

    def _fourier(self, size: Shape) -> SeparableMap:
        down, across = real_fourier_map(size[0], self._size[0]), fourier_map(size[1], self._size[1])
        return SeparableMap(down, across, self._channels)

    @cached_property
    def observation(self) -> Planes:
        """The result of `apply` and the input of `adjoint`."""
        return padded_zeros(self._channels, *self._observed_size)

    def apply_to_spectrum(self, spectrum: Planes) -> None:
        """Write K times the image with this spectrum to `observation`."""
        _filter(spectrum, self._response, 1.0, self.spectrum, False)
        self._observed.adjoint(self.spectrum, self.observation)

    def adjoint_spectrum(self, out: Planes, adds: bool = False) -> None:
        """Write the spectrum of Kᵀ·observation to `out`, or add it if `adds` is set."""
        self._observed.apply(self.observation, self.spectrum)
        _filter(self.spectrum, self._response, -1.0, out, adds)

    def apply(self, image: Planes) -> None:
        """Write K·image to `observation`."""
        self.fourier.apply(image, self.spectrum)
        self.apply_to_spectrum(self.spectrum)

    def adjoint(self, out: Planes, adds: bool = False) -> None:
        """Write Kᵀ·observation to `out`, or add it if `adds` is set."""
        self.adjoint_spectrum(self.spectrum)
        self.fourier.adjoint(self.spectrum, out, adds)


class DirectConvolution:
    """A `ValidConvolution` without the FFT, for clean images of the shape H×W×C."""

    def __init__(self, blur: ValidConvolution, shape: Shape) -> None:
        self._taps = blur.kernel.astype(np.float32)
        (height, width, channels), (rows, columns) = shape, np.subtract(blur.kernel.shape, 1)
        # The adjoint reads zeros around the observation, whose rows start on a cache line.
        left = pitch_for(columns)
        memory = padded_zeros(channels, height + rows, left + width + LANES)
        self._framed = memory[..., left - columns : left + width]
        self.observation = self._framed[:, rows:height, columns:width]
        """The result of `apply` and the input of `adjoint`."""

    def apply(self, image: Planes) -> None:
        """Write K·image to `observation`."""
        correlate(image, self._taps[::-1, ::-1], self.observation)

    def adjoint(self, out: Planes) -> None:
        """Write Kᵀ·observation to `out`."""
        correlate(self._framed, self._taps, out)


def _compiled(
    operator: Operator, shape: Shape
) -> CompiledDownscale | CompiledBlur | DirectConvolution | None:
    # The types must match exactly, since a subclass may do anything.
    if type(operator) is ValidConvolution:
        has_few_taps = np.count_nonzero(operator.kernel) <= _MOST_DIRECT_TAPS
        return (DirectConvolution if has_few_taps else CompiledBlur)(operator, shape)
    return CompiledDownscale(operator, shape) if type(operator) is Downscale else None


def normal_operator(operator: Operator, shape: Shape) -> Callable[[Planes, Planes], object]:
    """Return the function that writes KᵀK times its first argument to its second, for any K."""
    if compiled := _compiled(operator, shape):
        return lambda image, out: (compiled.apply(image), compiled.adjoint(out))
    if type(operator) in (Mask, Bayer):
        kept = operator.known(np.ones(shape, np.float32)).transpose(2, 0, 1).copy()
        return lambda image, out: np.multiply(image, kept, out=out)

    def on_plain_arrays(image: Planes, out: Planes) -> None:
        out.transpose(1, 2, 0)[:] = operator.adjoint(operator.apply(image.transpose(1, 2, 0)))

    return on_plain_arrays
