"""The bases of `algorithms/bases.py` in compiled code, which works in the back end's own arrays."""

from typing import Any

import numpy as np

from opp_bench.energy.algorithms.bases import CosineBasis, FourierBasis, laplacian_at
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.separable import SeparableMap, cosine_map
from opp_bench.problems.compiled_operators import CompiledBlur, CompiledDownscale
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.operators import CircularBlur, ValidConvolution


def _planes(image: Image) -> Any:
    return image.transpose(2, 0, 1)


class CompiledFourierBasis(FourierBasis):
    """A `FourierBasis` whose spectra are those of `CompiledBlur`."""

    def __init__(self, blur: CircularBlur | ValidConvolution, like: Image) -> None:
        self._compiled = compiled = CompiledBlur(blur, like.shape)
        self._spectrum = compiled.fourier.blank_result()
        self.gain, self.laplacian = compiled.gain, laplacian_at(*compiled.waves)

    def predict(self, image: Image) -> Image:
        self._compiled.apply(_planes(image))
        return self._compiled.observation.copy().transpose(1, 2, 0)

    def transform(self, image: Image) -> Any:
        self._compiled.fourier.apply(_planes(image), self._spectrum)
        return self._spectrum

    def inverse(self, spectrum: Any, spare: Image) -> Image:
        self._compiled.fourier.adjoint(spectrum, _planes(spare))
        return spare

    def solve(self, image: Image, dual: Image, factors: Image) -> tuple[Image, Image]:
        compiled, spectrum = self._compiled, self.transform(image)
        compiled.observation[:] = _planes(dual)
        compiled.adjoint_spectrum(spectrum, adds=True)
        spectrum *= factors
        compiled.apply_to_spectrum(spectrum)
        return self.inverse(spectrum, image), compiled.observation.transpose(1, 2, 0)


class CompiledCosineBasis(CosineBasis):
    """A `CosineBasis` whose spectra are transposed and padded."""

    def __init__(self, downscale: Downscale, like: Image) -> None:
        self._downscale, self._compiled = downscale, CompiledDownscale(downscale, like.shape)
        height, width, channels = like.shape
        self._cosines = SeparableMap(cosine_map(height), cosine_map(width), channels)
        self._spectrum = self._cosines.blank_result()
        down, across = (np.pi * np.arange(length) / length for length in (height, width))
        self._set_bounds(across, self._cosines.padded(down))

    def predict(self, image: Image) -> Image:
        self._compiled.apply(_planes(image))
        return self._compiled.observation.copy().transpose(1, 2, 0)

    def solve(self, image: Image, dual: Image, factors: Image) -> tuple[Image, Image]:
        planes = _planes(image)
        self._compiled.observation[:] = _planes(dual)
        self._compiled.adjoint(planes, adds=True)
        self._cosines.apply(planes, self._spectrum)
        self._spectrum *= factors
        self._cosines.adjoint(self._spectrum, planes)
        return image, self.predict(image)


COMPILED_BASES: dict[type, Any] = {
    FourierBasis: CompiledFourierBasis,
    CosineBasis: CompiledCosineBasis,
}
"""The compiled form of each basis."""
