"""The penalty on the determinants of structure tensors, on NumPy arrays. See `norms.log_det`.

A structure tensor is a weighted mean of the products r·rᵀ, where the vector r holds one filter's
responses in all channels. The tensors lie on a grid of *sites*, which are every pixel or every
second one. Each pixel shares a weight of 1 among the sites around it, and a site's *mass* is the
sum of the weights that it gets.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image

MOST_CHANNELS = 3


@lru_cache(maxsize=64)
def shares(length: int, spacing: int) -> Image:
    """Return each site's weights on the pixel before it, its own and the one after, along an axis.

    The result has three rows, and a column for each site.
    """
    found = np.zeros((3, -(-length // spacing)))
    found[1] = 1
    if spacing == 2:
        found[0, 1:] = found[2, :-1] = 0.5
        found[2, -1] = length % 2 == 0
    found.flags.writeable = False
    return found


def pooling_matrix(length: int, spacing: int) -> Any:
    """Return `shares` as a sparse matrix of sites × pixels."""
    from scipy.sparse import coo_array

    weights = shares(length, spacing)
    offsets, sites = np.nonzero(weights)
    places = sites, spacing * sites + offsets - 1
    return coo_array((weights[offsets, sites], places), (weights.shape[1], length)).tocsr()


def _along_both_axes(rows: Any, columns: Any, x: Image) -> Image:
    """Multiply the first axis of x by the matrix `rows`, and the second by `columns`."""
    for matrix in (rows, columns):
        x = (matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:]).swapaxes(0, 1)
    return x


class LogDet(SmoothFunction):
    """The function Σ mass · Σₖ weightsₖ · φₖ(det(I + Tₖ / (scalesₖ·scalesₖᵀ))) over the sites.

    The division is entry by entry. The arguments are checked by `norms.log_det`, which describes
    them. `mixing` is None if all filters form one group, and `scales` has two axes.
    """

    name = "log_det"

    def __init__(
        self, mixing: Image | None, scales: Image, weights: Image, powers: Image, spacing: int
    ) -> None:
        self.mixing, self.scales, self.weights, self.powers = mixing, scales, weights, powers
        self.spacing = spacing

    @property
    def is_built_in(self) -> bool:
        return type(self) is LogDet

    def numbers_for(self, shape: tuple[int, ...]) -> tuple[Image, Image]:
        """Return the mixing and the groups × channels scales for a map's result of this shape."""
        filters, channels = math.prod(shape[:-3]), shape[-1]
        mixing = np.ones((1, filters)) if self.mixing is None else self.mixing
        if channels > MOST_CHANNELS:
            raise InputError(
                f"log_det takes up to {MOST_CHANNELS} channels, but its map gives {channels}. For "
                "patches, give join='derivatives'."
            )
        if mixing.shape[1] != filters:
            raise InputError(
                f"The mixing of log_det has {mixing.shape[1]} columns, but its map gives {filters} "
                "derivatives or filter responses. Give one column for each."
            )
        if self.scales.shape[1] not in (1, channels):
            raise InputError(
                f"The scales of log_det have {self.scales.shape[1]} columns, but its map gives "
                f"{channels} channels. Give one column for each, or one for all."
            )
        return mixing, np.broadcast_to(self.scales, (len(mixing), channels))

    def value(self, x: Image) -> float:
        return self.linearised(x)[0]

    def linearised(self, x: Image) -> tuple[float, Image]:
        mixing, scales = self.numbers_for(x.shape)
        responses = np.moveaxis(x.reshape(-1, *x.shape[-3:]), 0, 2).astype(np.float64)
        rows, columns = (pooling_matrix(length, self.spacing) for length in x.shape[-3:-1])
        masses = np.outer(rows.sum(axis=1), columns.sum(axis=1))[..., None]
        units = scales[:, :, None] * scales[:, None, :]

        pooled = _along_both_axes(rows, columns, responses[..., None] * responses[..., None, :])
        tensors = np.einsum("kj,hwjab->hwkab", mixing, pooled, optimize=True)
        matrices = np.eye(x.shape[-1]) + tensors / (masses[..., None, None] * units)
        logs = np.linalg.slogdet(matrices)[1]
        raised = np.expm1(self.powers * logs)
        values = np.divide(raised, self.powers, out=logs, where=self.powers != 0)

        slopes = np.linalg.inv(matrices) * (self.weights * (1 + raised))[..., None, None] / units
        slopes = np.einsum("kj,hwkab->hwjab", mixing, slopes, optimize=True)
        slopes = _along_both_axes(rows.T, columns.T, slopes)
        gradient = 2 * np.einsum("hwjab,hwjb->jhwa", slopes, responses)
        value = float((masses * self.weights * values).sum())
        return value, gradient.reshape(x.shape).astype(x.dtype)
