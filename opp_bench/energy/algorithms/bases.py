"""Bases in which both the Laplacian ∇ᵀ∇ and KᵀK have diagonal upper bounds.

`spectral_steps.py` inverts its metric in them. Each basis is built from the operator and an image
of the solve, and has the same members:

    laplacian, gain   The bounds on ∇ᵀ∇ and on KᵀK, with one number for each frequency.
    tau, sigma        The primal step size for terms of strength 1, and the data term's dual step
                      size for terms of strength 0.001. Both were found by experiment.
    solve             The method that applies a diagonal matrix in the basis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.problems import fourier
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.operators import CircularBlur, ValidConvolution


def _laplacian(down: Image, across: Image) -> Image:
    """Return the eigenvalues of ∇ᵀ∇ at these angular frequencies."""
    return 4 * (np.sin(down / 2)[:, None] ** 2 + np.sin(across / 2) ** 2)


class FourierBasis:
    """The basis for blurs.

    Differences and valid convolutions are circular ones without the outputs that wrap around, so
    the circular ones bound them.
    """

    tau, sigma = 0.015, 0.08

    def __init__(self, blur: CircularBlur | ValidConvolution, like: Image) -> None:
        shape = like.shape
        self.size = shape[:2] if isinstance(blur, CircularBlur) else fourier.fast_size(shape)
        response = blur.filter.spectrum(self.size, np.dtype(np.float32))
        self.response = np.asarray(response, like=like)
        self.gain, self._conjugate = np.abs(response) ** 2, np.conj(self.response)
        waves = np.fft.fftfreq(self.size[0]), np.fft.rfftfreq(self.size[1])
        self.laplacian = _laplacian(*(2 * np.pi * each for each in waves))

    def solve(self, image: Image, dual: Image, factors: Image) -> tuple[Image, Image]:
        """Return x and Kx, where x is image + Kᵀ·dual with each frequency times its factor."""
        spectrum, other = (fourier.transform(each, self.size) for each in (image, dual))
        other *= self._conjugate
        spectrum += other
        spectrum *= factors
        blurred = fourier.inverse(np.multiply(spectrum, self.response, out=other), self.size)
        x = fourier.inverse(spectrum, self.size)
        return x[: image.shape[0], : image.shape[1]], blurred[: dual.shape[0], : dual.shape[1]]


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
        down, across = (np.pi * np.arange(length) / length for length in shape[:2])
        self.laplacian = _laplacian(down, across)
        self.gain = np.outer(self._bound(down), self._bound(across))

    def _bound(self, waves: Image) -> Image:
        """Return Gershgorin's bound on KᵀK along one axis, at these angular frequencies."""
        scale, response = self._downscale.scale, self._downscale.response
        aliases = np.abs(response(waves + 2 * np.pi / scale * np.arange(scale)[:, None]))
        return aliases[0] * aliases.sum(axis=0) / scale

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
        return x, self._downscale.apply(x)


BASES: dict[type, Callable[[Any, Image], FourierBasis | CosineBasis]] = {
    CircularBlur: FourierBasis,
    ValidConvolution: FourierBasis,
    Downscale: CosineBasis,
}
"""The basis for each operator. The type must match exactly, since a subclass may do anything."""
