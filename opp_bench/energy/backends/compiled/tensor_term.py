"""The memory and the tables of one `log_det` term, whose kernels are in `tensor_rows.py`."""

import math
from typing import Any, NamedTuple

import numpy as np

from opp_bench.energy.backends.compiled import shrinking, tensor_rows
from opp_bench.energy.backends.compiled.shrinking import by_rows
from opp_bench.energy.backends.compiled.tensor_rows import TILE, Scratch, Sites
from opp_bench.energy.backends.compiled.tensor_tables import tables_for
from opp_bench.energy.language.chains import Bank, product
from opp_bench.energy.language.filters import mirrored_places
from opp_bench.energy.language.maps import is_built_in
from opp_bench.energy.language.shrink import Shrink
from opp_bench.energy.language.structure_tensors import LogDet, shares
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.planes import aligned_zeros, pitch_for
from opp_bench.kernels.simd import LANES
from opp_bench.kernels.threads import bands, run_each
from opp_bench.problems.linear_map import LinearMap, factors_of

_STRIP_ROWS = 64
"""The least number of rows of pixels that a thread takes at a time."""
_COST = 30
"""Roughly how many times longer a pixel takes than under total variation."""


def _odd_pitch(length: int) -> int:
    """Return a pitch of an odd number of vectors, so that planes do not evict each other."""
    return pitch_for(length) | LANES


class _Half(NamedTuple):
    """A shrunk image with the gradient there, and the further arguments of `shrinking.py`."""

    image: Image
    gradient: Image
    rows: Any
    line: Image


class _Parts(NamedTuple):
    """A map as bank @ colour @ shrinks @ earlier. The kernels take over all but the last."""

    bank: Any
    colour: Any
    shrinks: list[Shrink]
    earlier: list[Any]


def _parts_of(linear_map: LinearMap) -> _Parts:
    factors: list[Any] = list(factors_of(linear_map))
    bank = factors.pop(0) if isinstance(factors[0], Bank) else None
    transforms, shrinks = [], []
    while factors and is_built_in(factors[0]) and not factors[0].stencil:
        transforms.append(factors.pop(0))
    while factors and isinstance(factors[0], Shrink):
        shrinks.append(factors.pop(0))
    return _Parts(bank, product(transforms), shrinks, factors)


def _sites(height: int, width: int, spacing: int) -> Sites:
    down, across = shares(height, spacing), shares(width, spacing)
    count = across.shape[1]
    # The kernels read one site beyond the last vector, which must have the weight 0.
    padded = aligned_zeros(3, _odd_pitch(pitch_for(count) + 1))
    padded[:, :count] = across
    return Sites(spacing, down.astype(np.float32), padded, -(-count // LANES))


class TensorTerm:
    """A `log_det` term on images of one shape.

    The kernels take over the map's last bank of filters, the colour transforms just before it,
    and any `Shrink` before those. Any other maps run first, in NumPy.
    """

    def __init__(self, term: Term, shape: tuple[int, ...]) -> None:
        assert isinstance(term.norm, LogDet)
        norm, (bank, colour, shrinks, earlier) = term.norm, _parts_of(term.operator)
        self._earlier = product(earlier) if earlier else None
        for factor in reversed(earlier):
            shape = factor.output_shape(shape)
        self._shape, self._halves = shape, []
        for factor in shrinks:
            rows, line = shrinking.tables_for(shape)
            shape = factor.output_shape(shape)
            planes = np.zeros((2, *by_rows(np.empty(shape, np.float32)).shape), np.float32)
            self._halves.append(_Half(planes[0], planes[1], rows, line))
        *lead, height, width, channels = shape
        colours = colour.apply(np.eye(channels)[None])[0].T
        self._colour = np.array(colours, np.float32, order="C")

        shape, inputs = (*shape[:-1], len(colours)), math.prod(lead) * len(colours)
        taps = np.eye(inputs)[..., None, None]
        if bank:
            shape, taps = bank.output_shape(shape), bank._taps_on(math.prod(lead), len(colours))
        mixing, scales = norm.numbers_for(shape)
        a, b = np.tril_indices(shape[-1])
        numbers = [term.weight * norm.weights, norm.powers, 1 / (scales[:, a] * scales[:, b])]
        self._numbers = np.array(np.column_stack(numbers), np.float32, order="C")
        self._allocate(taps, mixing, _sites(height, width, norm.spacing), shape)

    def _allocate(self, taps: Image, mixing: Image, sites: Sites, shape: tuple[int, ...]) -> None:
        """Set up the kernels' arguments, for a bank whose result has this shape."""
        (height, width, channels), inputs, window = shape[-3:], taps.shape[1], taps.shape[2:]
        site_pitch, entries = sites.across.shape[1], channels * (channels + 1) // 2
        pitch = _odd_pitch(sites.spacing * sites.vectors * LANES + window[1] - 1)
        self._source, self._sums = aligned_zeros(2, height + window[0] - 1, inputs, pitch)
        places = (mirrored_places(*each) for each in zip((height, width), window, strict=True))
        self._mirroring: Any = *(each.astype(np.int32) for each in places), window[1] // 2
        tables, duals, between = tables_for(taps, mixing, pitch, site_pitch)
        self._shared: Any = self._source, self._sums, window, width, tables, sites, self._numbers

        groups, filters = mixing.shape
        self._scratch = [
            Scratch(
                aligned_zeros(3, filters, channels, pitch),
                aligned_zeros(duals + 2, pitch),
                aligned_zeros(2, entries, filters, site_pitch),
                aligned_zeros(entries, groups, site_pitch),
                aligned_zeros(between, TILE),
            )
            for _ in bands(height, _COST * width)
        ]
        step, rows = max(_STRIP_ROWS, 2 * window[0]) // sites.spacing, sites.down.shape[1]
        self._strips = [(y, min(y + step, rows)) for y in range(0, rows, step)]

    def _sweep(self, strips: list[tuple[int, int]], scratch: Scratch) -> dict[int, float]:
        """Add the strips' gradients to the sums, and return their values by their first rows."""
        return {each[0]: tensor_rows.sweep(*each, scratch, *self._shared) for each in strips}

    def linearise(self, image: Image, gradient: Image) -> float:
        """Add the term's gradient at the image to `gradient`, and return the term's value.

        Both are laid out as a back end's `Arrays`.
        """
        x, result = by_rows(image), by_rows(gradient)
        if self._earlier:
            x = np.ascontiguousarray(by_rows(self._earlier.apply(image)), np.float32)
            result = np.zeros_like(x)
        gradients = [result, *(half.gradient for half in self._halves)]
        for half in self._halves:
            shrinking.halve(x, half.image, half.rows, half.line)
            x = half.image
        tensor_rows.fill(x, self._source, self._colour, *self._mirroring)
        values: dict[int, float] = {}
        threads = len(self._scratch)
        # Neighbouring strips add to the same rows, so the even ones go first.
        for strips in (self._strips[::2], self._strips[1::2]):
            parts = [
                (strips[k::threads], own) for k, own in enumerate(self._scratch[: len(strips)])
            ]
            for each in run_each(self._sweep, parts):
                values |= each
        tensor_rows.drain(gradients.pop(), self._sums, self._colour, *self._mirroring)
        for half in reversed(self._halves):
            shrinking.add_adjoint(gradients.pop(), half.gradient, half.rows, half.line)
        if self._earlier:
            gradient += self._earlier.adjoint(result.swapaxes(2, 3).reshape(self._shape))
        if not math.isfinite(total := sum(values[first] for first, _ in self._strips)):
            # The kernels multiply stale rows by 0, so those must stay finite.
            for rows in (rows for scratch in self._scratch for rows in scratch):
                rows[:] = 0
        return total
