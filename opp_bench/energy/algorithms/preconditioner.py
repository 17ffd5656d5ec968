"""An estimate M of the inverse Hessian, which L-BFGS fits to its own steps.

An image energy is much stiffer for fine detail than for coarse, for chroma than for lightness, and
in flat areas than in texture. So M is diagonal in a Laplacian pyramid of the opponent channels:

    M = Σₗ Aₗᵀ diag(hₗ) Aₗ,   hₗ = √(local mean of (Aₗs)² / local mean of (Aₗy)²),

where Aₗ takes the band l, s is the last move and y is the change of the gradient in that move. So
hₗ is the local inverse of the curvature, and nothing need be known of the energy.

Under a mask, a mosaic or downscaling, the map S of `data_scalings.py` is also applied before the
pyramid and after it.

Reference:
    P. Burt and E. Adelson, "The Laplacian pyramid as a compact image code", IEEE Trans. Commun.
    31(4), 1983.
"""

from collections.abc import Sequence

import numpy as np

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.data_scalings import Scaling
from opp_bench.energy.conjugate_gradients import dot
from opp_bench.energy.language.chains import Bank
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import OPPONENT
from opp_bench.problems.linear_map import factors_of

_BANDS = 2
"""The number of bands of detail. The remainder of the pyramid is one more."""
_FLOOR = 1e-5
"""The share of the whole image's mean that is added to each local one. Where nothing moves any
more, h thus tends to the whole image's value, and not to a ratio of rounding errors."""
_LEAST_TAPS = 2000
"""With fewer taps in its banks, an energy's gradient is so quick that M costs what it saves."""


def is_worth_it(terms: Sequence[Term]) -> bool:
    """Return whether the terms' gradient takes so long that the preconditioner saves time."""
    factors = (each for term in terms for each in factors_of(term.operator))
    return sum(each._taps.size for each in factors if isinstance(each, Bank)) >= _LEAST_TAPS


class Preconditioner:
    """The map M. Call `fit` before the first call of the object itself.

    Args:
        backend: The back end whose arrays it takes.
        scaling: The map S that allows for the data term, if there is one.
    """

    def __init__(self, backend: type[Backend], scaling: Scaling | None = None) -> None:
        self._halved, self._add_doubled = backend.halved, backend.add_doubled
        self._scaling = scaling
        self._gains: list[Image] = []

    def fit(self, move: Image, change: Image) -> None:
        """Estimate M from a move and the change of the gradient. Their product must be positive."""
        if self._scaling:
            move, change = self._scaling.fit(move, change)
        # With an RMS of 1, both suit `_FLOOR`, and their squares do not underflow.
        lengths = rms(move), rms(change)
        moves, changes = (
            self._squared_bands(_mixed(OPPONENT, each) / length)
            for each, length in zip((move, change), lengths, strict=True)
        )
        self._gains = [*map(self._local_ratio, moves, changes)]
        # As in plain L-BFGS, the last factor makes ⟨y, My⟩ equal to ⟨y, s⟩.
        stiffness = sum(4**k * dot(h, changes[k]) for k, h in enumerate(self._gains))
        factor = dot(move, change) / (stiffness * lengths[1] ** 2)
        for gains in self._gains:
            gains *= factor

    def __call__(self, gradient: Image) -> Image:
        """Return M times the gradient, as a new array."""
        if self._scaling is None:
            return _mixed(OPPONENT.T, self._weighed(_mixed(OPPONENT, gradient), 0))
        opponent = _mixed(OPPONENT, self._scaling(gradient))
        return self._scaling(_mixed(OPPONENT.T, self._weighed(opponent, 0)))

    def _add_enlarged(self, x: Image, half: Image) -> None:
        """Add `half` to x at twice its size, so that a constant stays one. It changes `half`."""
        self._add_doubled(x, 1, _by_area(half, x.shape))

    def _split(self, x: Image) -> Image:
        """Return x at half its size, and leave only the detail in x."""
        half = _by_area(self._halved(x), x.shape)
        self._add_doubled(x, -1, half)
        return half

    def _squared_bands(self, x: Image) -> list[Image]:
        """Return the squares of the pyramid's bands, from fine to coarse. It overwrites x."""
        bands = [x]
        for _ in range(_BANDS):
            bands.append(self._split(bands[-1]))
        for band in bands:
            band *= band
        return bands

    def _local_ratio(self, above: Image, below: Image) -> Image:
        """Return the root of the ratio of two arrays' means over about 4×4 samples."""
        halves = self._halved(above), self._halved(below)
        top, bottom = (self._halved(each) + _FLOOR for each in halves)
        ratio = np.sqrt(top / bottom)
        for larger in (np.zeros_like(halves[0]), np.zeros_like(above)):
            self._add_enlarged(larger, ratio)
            ratio = larger
        return ratio

    def _weighed(self, x: Image, band: int) -> Image:
        """Apply in place the part of M from this band on."""
        if band == _BANDS:
            x *= self._gains[band]
            return x
        half = self._weighed(self._split(x), band + 1)
        x *= self._gains[band]
        half -= self._halved(x)
        self._add_enlarged(x, half)
        return x


def _by_area(half: Image, shape: tuple[int, ...]) -> Image:
    """Weigh in place each pixel of a halved image by the area that it covers of this shape.

    On an odd side, the last one covers one pixel instead of two. At full weight it would enlarge
    to a ridge, along which M would take far too long steps.
    """
    if shape[0] % 2:
        half[-1] *= 0.5
    if shape[1] % 2:
        half[:, -1] *= 0.5
    return half


def _mixed(matrix: Image, x: Image) -> Image:
    """Return a copy of x in which a matrix multiplies each colour, if x has three channels."""
    if x.shape[2] != 3:
        return x.copy(order="K")
    matrix = np.asarray(matrix, np.float32, like=x)
    return np.einsum("ab,ijb->ija", matrix, x, out=np.empty_like(x))
