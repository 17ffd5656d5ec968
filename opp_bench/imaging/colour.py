"""The double-opponent colour geometry of Åström and Schnörr.

Every function takes colours on the last axis: one RGB triple, or a whole image.

>>> from_opponent(to_opponent([0.9, 0.5, 0.1])).round(3).tolist()
[0.9, 0.5, 0.1]
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.imaging.arrays import Image, as_image

OPPONENT = np.array([[1, 1, 1], [1, 1, -2], [1, -1, 0]]) / np.sqrt([[3], [6], [2]])
"""The orthonormal transform O: lightness, yellow against blue, red against green."""

R2, R3, R6 = (1 / math.sqrt(n) for n in (2, 3, 6))
"""1/√2, 1/√3 and 1/√6, for kernels that apply O by hand."""

COUPLING = np.array([[1.0, -1, 0], [0, 1, -1], [-1, 0, 1]])
"""The matrix C₁ of pairwise channel differences."""


def mix(matrix: ArrayLike, colours: ArrayLike) -> Image:
    """Multiply every colour by a matrix.

    Args:
        matrix: With one column for each channel.
        colours: On the last axis.

    >>> mix(COUPLING, [1.0, 0.0, 0.0]).tolist()
    [1.0, 0.0, -1.0]
    """
    mixed: Image = np.asarray(colours) @ np.asarray(matrix).T
    return mixed


def _colours(rgb: ArrayLike) -> Image:
    """Triples of any values pass; uint8, uint16 and grey images are read as everywhere else."""
    colours = np.asarray(rgb)
    if colours.ndim in (2, 3) and colours.shape[-1] != 3:
        return as_image(colours)
    return colours / np.iinfo(colours.dtype).max if colours.dtype in ("u1", "u2") else colours


def to_opponent(rgb: ArrayLike) -> Image:
    """Return o = O·rgb.

    Args:
        rgb: Colours on the last axis.

    >>> to_opponent([1.0, 0.0, 0.0]).round(3).tolist()
    [0.577, 0.408, 0.707]
    """
    return mix(OPPONENT, _colours(rgb))


def from_opponent(opponent: ArrayLike) -> Image:
    """Return rgb = Oᵀ·o.

    Args:
        opponent: o₁, o₂ and o₃ on the last axis.

    >>> from_opponent([3**0.5, 0, 0]).round(3).tolist()
    [1.0, 1.0, 1.0]
    """
    return mix(OPPONENT.T, opponent)


def to_lhs(rgb: ArrayLike) -> Image:
    """Return φ(rgb): lightness o₁, hue atan2(o₂, o₃) in radians, and saturation ‖(o₂, o₃)‖.

    Args:
        rgb: Colours on the last axis.

    >>> to_lhs([1.0, 0.0, 0.0]).round(3).tolist()
    [0.577, 0.524, 0.816]
    """
    o1, o2, o3 = np.moveaxis(to_opponent(rgb), -1, 0)
    return np.stack([o1, np.arctan2(o2, o3), np.hypot(o2, o3)], axis=-1)


def from_lhs(lhs: ArrayLike) -> Image:
    """Invert `to_lhs`.

    Args:
        lhs: Lightness, hue and saturation on the last axis.

    >>> from_lhs(to_lhs([0.9, 0.5, 0.1])).round(3).tolist()
    [0.9, 0.5, 0.1]
    """
    lightness, hue, saturation = np.moveaxis(np.asarray(lhs), -1, 0)
    return from_opponent(
        np.stack([lightness, saturation * np.sin(hue), saturation * np.cos(hue)], axis=-1)
    )


def colourfulness(rgb: ArrayLike) -> Image:
    """Return γ = (r − g)² + (g − b)² + (b − r)², which is 3·saturation².

    Args:
        rgb: Colours on the last axis.

    >>> float(colourfulness([1.0, 0.0, 0.0]))
    2.0
    """
    gamma: Image = np.square(mix(COUPLING, _colours(rgb))).sum(axis=-1)
    return gamma


def lhs_jacobian(rgb: ArrayLike) -> Image:
    """Return Dφ, with one row each for lightness, hue and saturation. NaN on the grey axis.

    Args:
        rgb: Colours on the last axis.

    >>> lhs_jacobian([1.0, 0.0, 0.0])[0].round(3).tolist()
    [0.577, 0.577, 0.577]
    """
    _, o2, o3 = np.moveaxis(to_opponent(rgb)[..., None], -2, 0)
    saturation = np.hypot(o2, o3)
    with np.errstate(divide="ignore", invalid="ignore"):
        hue_row = (o3 * OPPONENT[1] - o2 * OPPONENT[2]) / saturation**2
        saturation_row = (o2 * OPPONENT[1] + o3 * OPPONENT[2]) / saturation
    lightness_row = np.broadcast_to(OPPONENT[0], hue_row.shape)
    return np.stack([lightness_row, hue_row, saturation_row], axis=-2)


def metric_tensor(rgb: ArrayLike) -> Image:
    """Return the pullback metric G = DφᵀDφ, whose eigenvalues are 1, 3/γ and 1.

    Args:
        rgb: Colours on the last axis.

    >>> np.linalg.eigvalsh(metric_tensor([1.0, 0.0, 0.0])).round(3).tolist()
    [1.0, 1.0, 1.5]
    """
    jacobian = lhs_jacobian(rgb)
    tensor: Image = np.swapaxes(jacobian, -1, -2) @ jacobian
    return tensor
