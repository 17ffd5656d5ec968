"""Bases in which both the Laplacian ∇ᵀ∇ and KᵀK have diagonal upper bounds.

`spectral_steps.py` inverts its metric in them. Each basis is built from the operator and an image
of the solve, and has the same members:

    laplacian, gain   The bounds on ∇ᵀ∇ and on KᵀK, with one number for each frequency.
    tau, sigma        The primal step size for terms of strength 1, and the data term's dual step
                      size for terms of strength 0.001. Both were found by experiment.
    predict           The method that applies K.
    solve             The method that applies a diagonal matrix in the basis. It may overwrite its
                      image, and its next call may overwrite its results.

The classes here work on the arrays of NumPy and PyTorch. A back end may have faster ones.
"""

from typing import Any

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.problems import fourier
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.operators import CircularBlur, ValidConvolution


def laplacian_at(down: Image, across: Image) -> Image:
    """Return the eigenvalues of ∇ᵀ∇ at these angular frequencies."""
    return 4 * (np.sin(down / 2)[:, None] ** 2 + np.sin(across / 2) ** 2)


class FourierBasis:
    """The basis for blurs.

    Differences and valid convolutions are circular ones without the outputs that wrap around, so
    the circular ones bound them.
    """

    tau, sigma = 0.015, 0.08

    def __init__(self, blur: CircularBlur | ValidConvolution, like: Image) -> None:
        self._blur, shape = blur, like.shape
        self.size = shape[:2] if isinstance(blur, CircularBlur) else fourier.fast_size(shape)
        response = blur.filter.spectrum(self.size, np.dtype(np.float32))
        self.response = np.asarray(response, like=like)
        self.gain, self._conjugate = np.abs(response) ** 2, np.conj(self.response)
        waves = np.fft.fftfreq(self.size[0]), np.fft.rfftfreq(self.size[1])
        self.laplacian = laplacian_at(*(2 * np.pi * each for each in waves))

    def predict(self, image: Image) -> Image:
        """Return K·image."""
        return self._blur.apply(image)

    def transform(self, image: Image) -> Any:
        """Return the image's spectrum, which the next call may overwrite."""
        return fourier.transform(image, self.size)

    def inverse(self, spectrum: Any, spare: Image) -> Image:
        """Return the image of the shape of `spare` with this spectrum. Both may be overwritten."""
        return fourier.inverse(spectrum, self.size)[: spare.shape[0], : spare.shape[1]]

    def solve(self, image: Image, dual: Image, factors: Image) -> tuple[Image, Image]:
        """Return x and Kx, where x is image + Kᵀ·dual with each frequency times its factor."""
        spectrum, other = self.transform(image), self.transform(dual)
        other *= self._conjugate
        spectrum += other
        spectrum *= factors
        blurred = self.inverse(np.multiply(spectrum, self.response, out=other), dual)
        return self.inverse(spectrum, image), blurred


class CosineBasis:
    """The basis for downscaling. With mirrored borders, KᵀK couples only aliased cosines."""

    tau, sigma = 0.03, 0.02

    def __init__(self, downscale: Downscale, like: Image) -> None:
        from scipy.fft import dct

        shape = like.shape
        # PyTorch has no cosine transform, so tensors are multiplied by its matrices.
        self._matrices = [
            np.asarray(dct(np.eye(length), norm="ortho", axis=0), like=like)
            for length in shape[:2]
            if not isinstance(like, np.ndarray)
        ]
        self._downscale, self._workers = downscale, fourier.workers(shape)
        self._set_bounds(*(np.pi * np.arange(length) / length for length in shape[:2]))

    def _set_bounds(self, down: Image, across: Image) -> None:
        self.laplacian = laplacian_at(down, across)
        self.gain = np.outer(self._bound(down), self._bound(across))

    def _bound(self, waves: Image) -> Image:
        """Return Gershgorin's bound on KᵀK along one axis, at these angular frequencies."""
        scale, response = self._downscale.scale, self._downscale.response
        aliases = np.abs(response(waves + 2 * np.pi / scale * np.arange(scale)[:, None]))
        return aliases[0] * aliases.sum(axis=0) / scale

    def predict(self, image: Image) -> Image:
        """Return K·image."""
        return self._downscale.apply(image)

    def solve(self, image: Image, dual: Image, factors: Image) -> tuple[Image, Image]:
        """Return x and Kx, where x is image + Kᵀ·dual with each frequency times its factor."""
        from scipy.fft import dctn, idctn

        options = {"axes": (1, 2), "workers": self._workers, "overwrite_x": True}
        planes = (x.transpose(2, 0, 1) for x in (image, self._downscale.adjoint(dual)))
        if self._matrices:
            rows, columns = self._matrices
            x = rows.T @ (rows @ np.add(*planes) @ columns.T * factors) @ columns
        else:
            spectrum = dctn(np.add(*planes, order="C"), **options)
            spectrum *= factors
            x = idctn(spectrum, **options)
        x = x.transpose(1, 2, 0)
        return x, self.predict(x)


Basis = FourierBasis | CosineBasis
BASES: dict[type, type[Basis]] = {
    CircularBlur: FourierBasis,
    ValidConvolution: FourierBasis,
    Downscale: CosineBasis,
}
"""The basis for each operator. The type must match exactly, since a subclass may do anything."""
