"""Estimating how far a variable has moved, from a sample of its rows."""

import math
from collections.abc import Sequence

import numpy as np

from opp_bench.energy.language.misfits import rms
from opp_bench.imaging.arrays import Image

_LEAST_ROWS, _LARGEST_SPACING = 16, 15


def sampled_rows(height: int) -> slice:
    """Return evenly spread rows. Their spacing is odd, so they meet all rows of a Bayer pattern."""
    spacing = min(height // _LEAST_ROWS, _LARGEST_SPACING) | 1
    return slice(spacing // 2, None, spacing)


class Watched:
    """An array that changes in place. If it has three axes or more, the last are H×W×C."""

    def __init__(self, array: Image) -> None:
        self._rows = array[..., sampled_rows(array.shape[-3]), :, :] if array.ndim > 2 else array
        self._earlier, self._scale = self._rows.copy(order="K"), array.size / self._rows.size

    def change(self) -> Image:
        """Return the change of the sampled rows since the last call, or since the start."""
        earlier, self._earlier = self._earlier, self._rows.copy(order="K")
        return self._earlier - earlier

    def length(self, change: Image) -> float:
        """Return the Euclidean length that a change of the sampled rows has on the whole array."""
        samples = change if change.ndim == 3 else change.reshape(1, 1, -1)
        return math.sqrt(self._scale * change.size) * rms(samples) if change.size else 0.0

    def colour_lengths(self, change: Image, colours: Image) -> Image:
        """Return that length in each colour, given an orthonormal matrix with them as columns."""
        turn = np.asarray(colours.T, np.float32, like=change)
        turned = np.einsum(
            "ac,ijc->aij", turn, change, out=np.empty_like(change).transpose(2, 0, 1)
        )
        return np.array([self.length(turned[c : c + 1]) for c in range(len(colours))])


def move_of(parts: Sequence[Watched]) -> float:
    """Return the length of the move of a variable that consists of these parts."""
    return math.hypot(*(each.length(each.change()) for each in parts))
