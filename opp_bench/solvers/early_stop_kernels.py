"""The compiled step of the primal-dual method that `early_stop.py` states.

A step needs ‖z‖ over the whole image before the next can begin. So it is one sweep over the rows,
and leaves the shrinking of z to the next sweep, which reads z anyway.

A row is cut into 16 strips, one for each lane. A *cell* holds all variables at one column of every
strip, so a pixel's neighbours are in the same lane of other cells, and the state is read as one
stream. It is an array of rows × cells × channels × variables × lanes. Its first row is 0, and the
first cell of a row stands for the column to the left of each strip.

To save multiplications, the state holds z/σ and √3·p/σ. A grey image has only one channel.
"""

import math

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_zeros, column_mask, pitch_for
from opp_bench.kernels.simd import (
    LANES,
    Vector,
    load,
    maximum,
    minimum,
    shifted_in,
    splat,
    sqrt,
    store,
    total,
)
from opp_bench.kernels.subnormals import flush_subnormals, restore_subnormals

_VARIABLES = 5
_CHANNEL = _VARIABLES * LANES
_U, _G, _Z, _ACROSS, _DOWN = range(0, _CHANNEL, LANES)
"""The offsets of u, g, z and the two components of p, within a channel of a cell."""
_RECENT_ROWS = 4
"""The number of rows of √3·Oū that are kept, from their primal step until their dual step."""
_YELLOW, _RED = math.sqrt(1 / 2), math.sqrt(3 / 2)
"""The rows of √3·O are (1, 1, 1), and these multiples of (1, 1, −2) and (1, −1, 0)."""

Sums = tuple[Vector, Vector]
"""The running sums of (z/σ)² and of (u⁺ − u)²."""
Numbers = tuple[np.float32, np.float32, np.float32, np.float32]
"""τσ, the factor that z still has to shrink by, and the bounds of p in lightness and in chroma."""


@inline
def _adjoint(state: Planes, at: int, cell: int, row: int) -> Vector:
    """Return ∇ᵀp for one opponent channel. `cell` and `row` are the strides of the state."""
    across = load(state, at + _ACROSS - cell) - load(state, at + _ACROSS)
    return across + (load(state, at + _DOWN - row) - load(state, at + _DOWN))


@inline
def _descend(
    state: Planes, at: int, force: Vector, numbers: Numbers, sums: Sums, measures: bool
) -> tuple[Vector, Sums]:
    """Update u and z in one channel, where `force` is 3·Oᵀ∇ᵀp/σ. Return ū and the new sums.

    The move is added to its sum only if `measures` is set.
    """
    pace, shrink = numbers[:2]
    u, z = load(state, at + _U), load(state, at + _Z)
    new = minimum(maximum(u - pace * shrink * z - pace / 3 * force, 0.0), 1.0)
    extrapolated = 2.0 * new - u
    z = shrink * z + (extrapolated - load(state, at + _G))
    store(state, at + _U, new)
    store(state, at + _Z, z)
    return extrapolated, (sums[0] + z * z, sums[1] + (new - u) * (new - u) if measures else sums[1])


@inline
def _primal_step(
    state: Planes,
    at: int,
    recent: Planes,
    out: int,
    numbers: Numbers,
    sums: Sums,
    channels: int,
    measures: bool,
) -> Sums:
    """Update u and z in the cell at `at`, write √3·Oū to `recent` at `out`, and return the sums."""
    cell = channels * _CHANNEL
    row = state.shape[1] * cell
    light = _adjoint(state, at, cell, row)
    if channels == 1:
        grey, sums = _descend(state, at, light, numbers, sums, measures)
        store(recent, out, 3.0 * grey)
        return sums
    yellow = _adjoint(state, at + _CHANNEL, cell, row)
    red, both = _adjoint(state, at + 2 * _CHANNEL, cell, row), light + _YELLOW * yellow
    r, sums = _descend(state, at, both + _RED * red, numbers, sums, measures)
    g, sums = _descend(state, at + _CHANNEL, both - _RED * red, numbers, sums, measures)
    b, sums = _descend(
        state, at + 2 * _CHANNEL, light - 2 * _YELLOW * yellow, numbers, sums, measures
    )
    store(recent, out, r + g + b)
    store(recent, out + LANES, _YELLOW * (r + g - 2.0 * b))
    store(recent, out + 2 * LANES, _RED * (r - g))
    return sums


@inline
def _ascended(
    state: Planes, at: int, recent: Planes, places: tuple[int, int, int], has_right: Vector, c: int
) -> tuple[Vector, Vector]:
    """Return p + σ∇Oū in the opponent channel c, on the scale of the state."""
    at, centre = at + c * _CHANNEL, load(recent, places[0] + c * LANES)
    right, below = load(recent, places[1] + c * LANES), load(recent, places[2] + c * LANES)
    across = load(state, at + _ACROSS) + has_right * (right - centre)
    return across, load(state, at + _DOWN) + (below - centre)


@inline
def _shortening(square: Vector, bound: np.float32) -> Vector:
    """Return the factor that brings a vector of this squared length within the bound."""
    return bound / sqrt(maximum(square, bound * bound))


@inline
def _store_dual(state: Planes, at: int, across: Vector, down: Vector, factor: Vector) -> None:
    store(state, at + _ACROSS, across * factor)
    store(state, at + _DOWN, down * factor)


@inline
def _dual_step(
    state: Planes,
    at: int,
    recent: Planes,
    places: tuple[int, int, int],
    has_right: Vector,
    numbers: Numbers,
    channels: int,
) -> None:
    """Update p in the cell at `at`. `places` are in `recent`: here, to the right and below."""
    a, b = _ascended(state, at, recent, places, has_right, 0)
    _store_dual(state, at, a, b, _shortening(a * a + b * b, numbers[2]))
    if channels == 3:
        a, b = _ascended(state, at, recent, places, has_right, 1)
        c, d = _ascended(state, at, recent, places, has_right, 2)
        factor = _shortening(a * a + b * b + c * c + d * d, numbers[3])
        _store_dual(state, at + _CHANNEL, a, b, factor)
        _store_dual(state, at + 2 * _CHANNEL, c, d, factor)


@inline
def _rows(
    state: Planes,
    recent: Planes,
    edge: Planes,
    numbers: Numbers,
    y: int,
    behind: int,
    channels: int,
    measures: bool,
) -> Sums:
    """Take the primal step in row `y` and the dual step in row `behind`, where these rows exist."""
    height, cells = state.shape[0] - 1, state.shape[1] - 1
    cell, slot = channels * _CHANNEL, channels * LANES
    primal, dual = ((y + 1) * (cells + 1) + 1) * cell, ((behind + 1) * (cells + 1) + 1) * cell
    out = y % _RECENT_ROWS * (cells + 1) * slot
    here = behind % _RECENT_ROWS * (cells + 1) * slot
    below = min(behind + 1, height - 1) % _RECENT_ROWS * (cells + 1) * slot
    sums = splat(0.0), splat(0.0)
    for i in range(cells):
        if 0 <= y < height:
            sums = _primal_step(
                state, primal + i * cell, recent, out + i * slot, numbers, sums, channels, measures
            )
        if 0 <= behind < height:
            places = here + i * slot, here + (i + 1) * slot, below + i * slot
            _dual_step(
                state, dual + i * cell, recent, places, load(edge, i * LANES), numbers, channels
            )
    if 0 <= behind < height:  # To the left of a strip lies the end of the previous one.
        for at in range(dual + _ACROSS - cell, dual, _CHANNEL):
            store(state, at, shifted_in(splat(0.0), load(state, at + cells * cell)))
    # To the right of a strip lies the start of the next. `edge` masks what follows the last.
    for at in range(out, out + slot, LANES):
        store(recent, at + cells * slot, load(recent, at + 1))
    return sums


@kernel
def _sweep(
    state: Planes, recent: Planes, edge: Planes, numbers: Numbers, enough: float, upwards: bool
) -> tuple[float, float]:
    """Take one step. Return ‖z/σ‖², and ‖u⁺ − u‖² or a part of it that is at least `enough`."""
    mode, height = flush_subnormals(), state.shape[0] - 1
    length = move = 0.0
    for turn in range(height + 2):
        y, behind = (height - 1 - turn, height - turn) if upwards else (turn, turn - 2)
        # The constant arguments give each case a loop of its own.
        if state.shape[2] == 1:
            sums = _rows(state, recent, edge, numbers, y, behind, 1, True)
        elif move < enough:
            sums = _rows(state, recent, edge, numbers, y, behind, 3, True)
        else:
            sums = _rows(state, recent, edge, numbers, y, behind, 3, False)
        length += total(sums[0])
        move += total(sums[1])
    restore_subnormals(mode)
    return length, move


def _to_strips(image: Image) -> Planes:
    """Return an H×W×channels array as rows × cells × channels × lanes, padded with zeros."""
    height, width, channels = image.shape
    padded = np.zeros((height, pitch_for(width), channels), np.float32)
    padded[:, :width] = image
    return padded.reshape(height, LANES, -1, channels).transpose(0, 2, 3, 1)


class Variables:
    """The variables of one solve, which start at u = g, p = 0 and z = 0.

    Args:
        observed: The noisy image g, with three channels or, if it is grey, one.
        w: The weight of lightness against chroma.
        tau, sigma: The primal and the dual step size.
    """

    def __init__(self, observed: Image, w: float, tau: float, sigma: float) -> None:
        height, self._width, channels = observed.shape
        cells = pitch_for(self._width) // LANES + 1
        self._state = aligned_zeros(height + 1, cells, channels, _VARIABLES, LANES)
        self._u, g = (self._state[1:, 1:, :, offset // LANES] for offset in (_U, _G))
        g[:] = _to_strips(observed)
        self._u[:] = g
        self._recent = aligned_zeros(_RECENT_ROWS, cells, channels, LANES)
        self._edge = column_mask(self._width, 0, self._width - 1).reshape(LANES, -1).T.copy()
        # The square of a bound must be a normal float32.
        bounds = np.clip(math.sqrt(3) / sigma * np.array([w, 1]), 1e-18, 1e18)
        self._bounds, self._pace = tuple(bounds.astype(np.float32)), np.float32(tau * sigma)
        self._sigma, self._copies, self._upwards = sigma, 3 // channels, False

    def step(self, shrink: float, smallest_move: float) -> tuple[float, bool]:
        """Multiply z by `shrink`, and take one step but for the shrinking of the new z.

        Return ‖z‖, and whether ‖u⁺ − u‖ is below `smallest_move`.
        """
        numbers = self._pace, np.float32(shrink), self._bounds[0], self._bounds[1]
        enough = smallest_move**2 / self._copies
        length, move = _sweep(self._state, self._recent, self._edge, numbers, enough, self._upwards)
        self._upwards = not self._upwards  # The rows that were visited last are still in the cache.
        return self._sigma * math.sqrt(self._copies * length), move < enough

    @property
    def image(self) -> Planes:
        """The present u, as an H×W×channels array."""
        height, _, channels, _ = self._u.shape
        return self._u.transpose(0, 3, 1, 2).reshape(height, -1, channels)[:, : self._width]
