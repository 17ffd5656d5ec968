"""The linear maps that differ from pixel to pixel, because they follow a guide image.

A guide has the size of the image to restore; `guide(problem)` gives one for any task. Where the
solver adds a margin to the image, it mirrors the guide into that margin.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opp_bench.energy.language.filters import Join, checked_join, into_channels, out_of_channels
from opp_bench.energy.language.maps import BuiltInMap, Differences, planar_zeros
from opp_bench.energy.language.validation import checked_positive
from opp_bench.energy.tensors.arguments import fixed, is_learned, live, plain, tracked
from opp_bench.errors import EnergyWarning, InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.problems.linear_map import LinearMap

_WIDEST_SPREAD = 20

Extend = Callable[[Image], Image]
"""A function that mirrors an H×W×C array into the margin that the solver adds."""


def _checked_guide(guide: ArrayLike) -> Image:
    if hasattr(guide, "observed"):
        raise InputError("A guide is an image. For a problem, ob.guide(problem) gives one.")
    values = np.asarray(plain(guide))
    # A guide in other colours, such as one channel of chroma, need not look like an image.
    if values.dtype.kind == "f" and values.ndim in (2, 3) and np.isfinite(values).all():
        return np.atleast_3d(values) if np.abs(values).max() <= 4 else as_image(values, "The guide")
    return as_image(values, "The guide")


class GuidedMap(BuiltInMap):
    """A map for images of one size."""

    size: tuple[int, ...]
    """The height and the width."""

    def check_size(self, size: tuple[int, ...]) -> None:
        """Raise `InputError` unless the map suits an image of this height and width."""
        if size != self.size:
            raise InputError(
                f"{type(self).__name__} was built for the height and width {self.size}, but the "
                f"image has {size}. Build it at the size of the result, as from ob.guide(problem)."
            )

    def extended(self, extend: Extend) -> "GuidedMap":
        """Return the map for the image with a margin."""
        raise NotImplementedError


class Steering(GuidedMap):
    """The map that multiplies each pixel's derivatives by a matrix of that pixel's own.

    It follows another map, as in `Steering(matrices) @ Differences(1)`, and treats all channels
    alike. `Directional` builds the usual matrices from a guide image.

    Args:
        matrices: An array of H × W × outputs × derivatives, at the size of the image to restore.
            For the gradient, whose derivatives are across and down, it is H×W×2×2.

    >>> import opp_bench as ob
    >>> only_across = Steering(np.tile([[1.0, 0.0]], (4, 5, 1, 1)))
    >>> (only_across @ ob.Differences(1)).apply(np.zeros((4, 5, 3))).shape
    (1, 4, 5, 3)
    """

    symbol = "M", "M"

    def __init__(self, matrices: ArrayLike) -> None:
        values = np.asarray(plain(matrices))
        if values.ndim != 4 or values.dtype.kind not in "buif" or not np.isfinite(values).all():
            raise InputError(
                "Steering takes a finite array of H × W × outputs × derivatives, such as H×W×2×2. "
                f"This has the shape {values.shape}."
            )
        self.size = values.shape[:2]
        self.matrices: Image = np.array(values.transpose(2, 3, 0, 1), float, order="C")
        """The matrices, as outputs × derivatives × H × W."""
        if is_learned(matrices):
            self.tensors = tracked(matrices=live(matrices).transpose(2, 3, 0, 1))
        norms = self._norm_bounds()
        if norms.any() and norms.max() > _WIDEST_SPREAD * np.median(norms[norms > 0]):
            warnings.warn(
                "A few of these matrices are far larger than the others, which shortens every "
                "step, so a solve may stop too early. Scale them to one size, and multiply the "
                "term by an H×W array of weights instead.",
                EnergyWarning,
                stacklevel=2,
            )
        self._define(LinearMap(self._steer, self._steer_back, float(norms.max()) or 1e-12))
        self.meaning = "multiplies each pixel's derivatives by its own {}×{} matrix".format(
            *values.shape[2:]
        )

    def _norm_bounds(self) -> Image:
        """Return a bound on each matrix's norm, which is exact for two derivatives."""
        gram = np.einsum("kiyx,kjyx->ijyx", self.matrices, self.matrices)
        mean = np.trace(gram) / (count := len(gram))
        variance = np.maximum(np.square(gram).sum(axis=(0, 1)) / count - mean**2, 0)
        return np.sqrt(mean + np.sqrt(variance * (count - 1)))

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        outputs, derivatives = self.matrices.shape[:2]
        if shape[:-3] != (derivatives,):
            raise InputError(
                f"These matrices take {derivatives} derivatives along one axis, but their input "
                f"has the shape {shape}. Write Steering(matrices) @ Differences(1)."
            )
        return outputs, *shape[1:]

    def _times(self, matrices: Image, x: Image) -> Image:
        self.check_size(x.shape[-3:-1])
        out = planar_zeros((len(matrices), *x.shape[1:]), x.dtype)
        return np.einsum("ijyx,jyxc->iyxc", matrices.astype(x.dtype), x, out=out)

    def _steer(self, x: Image) -> Image:
        self.output_shape(x.shape)
        return self._times(self.matrices, x)

    def _steer_back(self, y: Image) -> Image:
        return self._times(self.matrices.swapaxes(0, 1), y)

    def extended(self, extend: Extend) -> "Steering":
        matrices = self.tensors.get("matrices", self.matrices)
        planes = extend(matrices.reshape(-1, *self.size).transpose(1, 2, 0))
        return Steering(planes.reshape(*planes.shape[:2], *self.matrices.shape[:2]))


class Directional(Steering):
    """The `Steering` that damps the gradient across the edges of a guide, and so preserves them.

    Its matrix is I − γ·S/(trace S + η²), where S is the mean over the guide's channels of ∇g∇gᵀ.
    For a grey guide, that is I − γξξᵀ with ξ = ∇g/√(‖∇g‖² + η²).

    Args:
        guide: An image of the result's size, such as `guide(problem)`.
        eta: The η above 0, on the image's own scale. Differences in the guide well below it do not
            count as edges, so larger values come closer to the plain gradient.
        gamma: The γ from 0 to 1. Larger values make an edge of the guide cheaper.

    Reference:
        M. Ehrhardt and M. Betcke, "Multicontrast MRI reconstruction with structure-guided total
        variation", SIAM J. Imaging Sci. 9(3), 2016.

    >>> import opp_bench as ob
    >>> edge = np.array([[0.0, 1.0]])
    >>> round(ob.norms.l21(Directional(edge, gamma=0.75) @ ob.Differences(1))(edge), 2)
    0.75
    """

    def __init__(self, guide: ArrayLike, eta: float = 0.01, gamma: float = 1.0) -> None:
        if not 0 <= gamma <= 1:
            raise InputError(f"gamma must be from 0 to 1, not {gamma}.")
        checked_positive(eta, "eta")
        slopes = Differences(1).apply(_checked_guide(guide).astype(float))
        if is_learned(guide):
            image = np.atleast_3d(live(guide))
            across = np.pad(np.diff(image, axis=1), [(0, 0), (0, 1), (0, 0)])
            slopes = np.stack([across, np.pad(np.diff(image, axis=0), [(0, 1), (0, 0), (0, 0)])])
        tensor = np.einsum("iyxc,jyxc->ijyx", slopes, slopes) / slopes.shape[-1]
        tensor = tensor * (live(gamma) / (np.trace(tensor) + live(eta) ** 2))
        super().__init__(np.eye(2) - tensor.transpose(2, 3, 0, 1))


class Links(NamedTuple):
    """The pixels that each pixel is linked to, as arrays of neighbours × H × W."""

    down: NDArray[np.int8]
    across: NDArray[np.int8]
    """The offset from the pixel to its neighbour."""
    roots: Image
    """The root of the link's weight."""

    def targets(self) -> NDArray[np.intp]:
        """Return each neighbour's index among the pixels, counted row by row."""
        _, height, width = self.roots.shape
        return np.arange(height * width).reshape(height, width) + (
            self.down * np.intp(width) + self.across
        )


class Linked(GuidedMap):
    """A map that reads, for each pixel, the nearby ones whose patches of a guide are most alike."""

    subtracts_centre: bool
    """Whether the pixel's own value is subtracted. If not, it is its own first neighbour."""
    _joined = 0
    """The number of neighbours if they join the channels, and otherwise 0."""

    def __init__(
        self, guide: ArrayLike, neighbours: int, scale: float, patch: int, window: int
    ) -> None:
        for name, side, least in (("patch", patch, 1), ("window", window, 3)):
            if side not in range(least, 32, 2):
                raise InputError(f"{name} is an odd side length from {least} to 31, not {side!r}.")
        least, most = 2 - self.subtracts_centre, window**2 - self.subtracts_centre
        if neighbours not in range(least, most + 1):
            raise InputError(
                f"In a window of {window}×{window}, neighbours is a whole number from {least} to "
                f"{most}, not {neighbours!r}."
            )
        guide = fixed(guide, "The guide of a non-local map", "it chooses the neighbours")
        self._guide = _checked_guide(guide).astype(np.float32)
        self.size, self.neighbours = self._guide.shape[:2], int(neighbours)
        self.reach, self._patch = int(window) // 2, int(patch)
        self._scale = checked_positive(scale, "scale")
        self.tensors = tracked(scale=scale)
        self._define(LinearMap(self._gather, self._scatter))

    @cached_property
    def links(self) -> Links:
        """The neighbours. The search waits until they are needed, since a margin changes them."""
        from opp_bench.energy.language.similar_pixels import best_matches

        own = int(not self.subtracts_centre)
        found = best_matches(self._guide, self.neighbours - own, self._patch, 2 * self.reach + 1)
        padded: list[Any] = [np.pad(each, [(own, 0), (0, 0), (0, 0)]) for each in found]
        down, across, distances = padded
        # This changes nothing if the pixel is its own first neighbour.
        distances = distances - np.nan_to_num(distances[0], posinf=0)
        exponents = distances * np.float32(-0.5 / max(self._scale, 1e-15) ** 2)
        # Fainter links change nothing, and would lead to slow subnormal numbers.
        return Links(down, across, np.where(exponents > -15, np.exp(exponents), 0))

    @cached_property
    def _matrix(self) -> Any:
        """The map on one channel, as a sparse matrix."""
        from scipy.sparse import csr_array

        roots, targets = self.links.roots.ravel(), self.links.targets().ravel()
        rows, shape = np.arange(roots.size), (roots.size, math.prod(self.size))
        matrix = csr_array((roots, (rows, targets)), shape)
        if self.subtracts_centre:
            matrix -= csr_array((roots, (rows, rows % shape[1])), shape)
        return matrix

    def _gather(self, x: Image) -> Image:
        self.check_size(x.shape[-3:-1])
        result = planar_zeros((self.neighbours, *x.shape), x.dtype)
        for *lead, channel in np.ndindex(*x.shape[:-3], x.shape[-1]):
            plane = (*lead, ..., channel)
            result[:, *plane] = (self._matrix @ x[plane].ravel()).reshape(-1, *self.size)
        return into_channels(result) if self._joined else result

    def _scatter(self, y: Image) -> Image:
        y = out_of_channels(y, self._joined) if self._joined else y
        result, transposed = planar_zeros(y.shape[1:], y.dtype), self._matrix.T
        for *lead, channel in np.ndindex(*y.shape[1:-3], y.shape[-1]):
            plane = (*lead, ..., channel)
            result[plane] = (transposed @ y[:, *plane].ravel()).reshape(self.size)
        return result

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self._joined:
            return *shape[:-1], self._joined * shape[-1]
        return self.neighbours, *shape

    @cached_property
    def _norm(self) -> float:
        weights, targets = np.square(self.links.roots), self.links.targets()

        def received(values: Image) -> Any:
            """Return at each pixel the sum of the values on the links that lead to it."""
            return np.bincount(targets.ravel(), values.ravel(), targets[0].size).reshape(self.size)

        if not self.subtracts_centre:  # LᵀL is diagonal.
            return math.sqrt(received(weights).max())
        # LᵀL is the Laplacian of a graph. Gershgorin's theorem, scaled by the degrees, bounds it.
        degrees = weights.sum(axis=0) + received(weights)
        around = (weights * degrees.ravel()[targets]).sum(axis=0) + received(weights * degrees)
        return max(math.sqrt((degrees + around / (degrees + 1e-30)).max()), 1e-6)

    def norm_on(self, shape: tuple[int, ...]) -> float:
        """Return an upper bound on the norm."""
        return self._norm if self.norm is None else self.norm

    def _arguments(self) -> tuple[Any, ...]:
        """Return the arguments that follow the guide."""
        scale = self.tensors.get("scale", self._scale)
        return self.neighbours, scale, self._patch, 2 * self.reach + 1

    def extended(self, extend: Extend) -> "Linked":
        return type(self)(extend(self._guide), *self._arguments())


class NonLocal(Linked):
    """The map to the weighted differences √w(x, y)·(u(y) − u(x)) from each pixel x to similar ones.

    The neighbours y are the other pixels in a window around x whose patches of the guide differ
    least from that of x. The weight is w = exp(−(d − d₁)/scale²), where d is the mean squared
    difference of the two patches, and d₁ is that of the best match. So a pixel with no good match
    is still regularized. The differences are stacked like derivatives, from the best match on.

    Args:
        guide: An image of the result's size, such as `guide(problem)`.
        neighbours: The number of neighbours of each pixel. More of them take longer.
        scale: The RMS difference of two patches over which the weight falls to 1/e, on the image's
            own scale. Larger values link less similar pixels, and so smooth across weak edges.
        patch: The odd side length of the patches, which are mirrored at the borders.
        window: The odd side length of the window in which neighbours are sought.

    Reference:
        G. Gilboa and S. Osher, "Nonlocal operators with applications to image processing",
        Multiscale Model. Simul. 7(3), 2009.

    >>> NonLocal(np.zeros((4, 5, 3)), neighbours=9).apply(np.zeros((4, 5, 3))).shape
    (9, 4, 5, 3)
    """

    symbol, subtracts_centre = ("G", "G"), True

    def __init__(
        self,
        guide: ArrayLike,
        neighbours: int = 9,
        scale: float = 0.05,
        patch: int = 7,
        window: int = 11,
    ) -> None:
        super().__init__(guide, neighbours, scale, patch, window)
        self.meaning = f"takes the weighted differences to {neighbours} similar pixels"


class NonLocalPatches(Linked):
    """The map to √w(x, y)·u(y) at the pixels y that are most similar to each pixel x.

    It is `Patches` with the neighbours and weights of `NonLocal` in place of a fixed window. The
    pixel itself is the first neighbour, so d₁ is 0 and w = exp(−d/scale²).

    Args:
        guide, neighbours, scale, patch, window: As for `NonLocal`.
        join: The axis of each pixel's matrix along which the neighbours are laid, as for `Patches`.

    Reference:
        S. Lefkimmiatis and S. Osher, "Nonlocal structure tensor functionals for image
        regularization", IEEE Trans. Comput. Imaging 1(1), 2015.

    >>> import opp_bench as ob
    >>> jacobian = NonLocalPatches(np.zeros((4, 5, 3))) @ ob.Differences(1)
    >>> jacobian.apply(np.zeros((4, 5, 3))).shape
    (2, 4, 5, 27)
    """

    symbol, subtracts_centre = ("N", "N"), False

    def __init__(
        self,
        guide: ArrayLike,
        neighbours: int = 9,
        scale: float = 0.05,
        patch: int = 7,
        window: int = 11,
        join: Join = "channels",
    ) -> None:
        super().__init__(guide, neighbours, scale, patch, window)
        self._joined = self.neighbours if checked_join(join) == "channels" else 0
        self.meaning = (
            f"takes the pixel and {neighbours - 1} similar ones, each times the root of its "
            f"weight, and lays them along the {join}"
        )

    def _arguments(self) -> tuple[Any, ...]:
        return *super()._arguments(), "channels" if self._joined else "derivatives"
