"""The symmetric maps S by which the preconditioner of L-BFGS allows for the data term.

Under a mask, a mosaic or downscaling, the data term makes the measured part of an image much
stiffer than the rest. No local mean can show that. S shrinks the measured part, so that the energy
E(Sx) is about equally stiff in both. Each S is fitted to a move s and its change of the gradient y.
"""

import math
from typing import Protocol

import numpy as np

from opp_bench.energy.algorithms.data_steps import planar_copy
from opp_bench.energy.language.misfits import rms
from opp_bench.imaging.arrays import Image
from opp_bench.problems.downscale import Downscale
from opp_bench.problems.operators import Operator, Sampling

_STIFFEST = 3
"""The terms' curvature at one sample is taken to be this many times that along the last move."""
_LEAST_FACTOR = 0.01


class Scaling(Protocol):
    """What the preconditioner needs of S."""

    def fit(self, move: Image, change: Image) -> tuple[Image, Image]:
        """Estimate S, and return S⁻¹s and Sy."""

    def __call__(self, image: Image) -> Image:
        """Return S times the image, as a new array."""


class SampleScaling:
    """The S for a mask or a mosaic. `measured` is the data term's curvature at each sample."""

    def __init__(self, measured: Image) -> None:
        self._measured = measured

    def fit(self, move: Image, change: Image) -> tuple[Image, Image]:
        of_terms = max(_STIFFEST * rms(change - self._measured * move) / rms(move), 1e-6)
        self._factors = np.sqrt(of_terms / (of_terms + self._measured))
        return move / self._factors, self(change)

    def __call__(self, image: Image) -> Image:
        return image * self._factors


class DownscaleScaling:
    """The S for downscaling: S = I − (1 − a)·P, where P = Kᵀ(KKᵀ)⁻¹K projects on the measured part.

    The factor a² is the curvature outside that part, divided by the curvature inside it.
    """

    def __init__(self, operator: Operator, observed: Image) -> None:
        self._operator = operator
        # With mirrored borders, the cosines are the eigenvectors of KKᵀ.
        all_cosines = _cosine_transform(np.ones(observed.shape, np.float32), inverse=True)
        response = operator.apply(operator.adjoint(np.asarray(all_cosines, like=observed)))
        self._eigenvalues = _cosine_transform(response)

    def _measured_part(self, image: Image) -> Image:
        spectrum = _cosine_transform(self._operator.apply(image)) / self._eigenvalues
        dual = np.asarray(_cosine_transform(spectrum, inverse=True), like=image)
        return planar_copy(self._operator.adjoint(dual))

    def fit(self, move: Image, change: Image) -> tuple[Image, Image]:
        seen_move, seen_change = self._measured_part(move), self._measured_part(change)
        other_move, other_change = move - seen_move, change - seen_change
        above, below = rms(other_change) * rms(seen_move), rms(other_move) * rms(seen_change)
        self._factor = max(math.sqrt(above / below), _LEAST_FACTOR) if 0 < above < below else 1.0
        return other_move + seen_move / self._factor, other_change + self._factor * seen_change

    def __call__(self, image: Image) -> Image:
        return image - (1 - self._factor) * self._measured_part(image)


def _cosine_transform(image: Image, inverse: bool = False) -> Image:
    """Return each channel's DCT as a NumPy array, even of a tensor, since PyTorch has no DCT."""
    from scipy.fft import dctn, idctn

    return (idctn if inverse else dctn)(np.asarray(image), axes=(0, 1), norm="ortho")


def scaling_for(operator: Operator, observed: Image, weights: Image) -> Scaling | None:
    """Return the S for this operator and these weights of the data term, or None if it has none."""
    if isinstance(operator, Sampling):
        return SampleScaling(planar_copy(operator.adjoint(weights * np.ones_like(observed))))
    if type(operator) is Downscale and operator.scale > 1:
        return DownscaleScaling(operator, observed)
    return None
