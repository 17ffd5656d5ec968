"""Lowering an energy's terms to a `Structure`, and to the numbers that the structure leaves out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.backend import Arrays
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.backends.compiled.stencils import StencilRow, stencil_rows
from opp_bench.energy.backends.compiled.structure import (
    Bank,
    Difference,
    Indices,
    Links,
    Matrices,
    Part,
    Structure,
    Variable,
)
from opp_bench.energy.language.built_in_norms import BlomgrenChan, pixel_function
from opp_bench.energy.language.chains import Chain, chain_of, has_bank, is_ours
from opp_bench.energy.language.filters import into_channels
from opp_bench.energy.language.guided_maps import Linked, Steering
from opp_bench.energy.language.pixel_function import PixelFunction
from opp_bench.energy.language.shrink import shrinks
from opp_bench.energy.language.sizes import arranged
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.structure_tensors import LogDet
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.interleaving import GROUP

_MOST_ENTRIES, _MOST_REACH = 256, 8
"""The limits on the entries at one pixel that are unrolled, and on a stencil's reach in pixels."""


def _is_looped(term: Term) -> bool:
    """Return whether the term treats each response of a bank alike, and apart from the others."""
    function = pixel_function(term)
    is_by_entry = function is not None and function.group == "entry" and function.is_separable
    return is_by_entry and has_bank(term.operator) and not term.inner


def obstacle(term: Term, channels: int = 3) -> str | None:
    """Return why the term cannot be compiled, or None if it can."""
    if type(term.norm) is LogDet:
        return None if is_ours(term.operator) else "its linear map is your own"
    entries: tuple[int, ...] = (channels,)
    for each in term.with_inner:
        if pixel_function(each) is None:
            return (
                f"its {'function' if isinstance(each.norm, SmoothFunction) else 'norm'} is your own"
            )
        if each.weight < 0 and type(each.norm) is BlomgrenChan:
            return "it subtracts a norm that couples all pixels"
        if not (chain := chain_of(each.operator)):
            if shrinks(each.operator):
                return "it shrinks the image, which only log_det compiles"
            if is_ours(each.operator):
                return "it applies another map after patches, a guided map or a filter bank"
            return "its linear map is your own"
        shape = (*entries[:-1], 1, 1, entries[-1])
        *lead, _, _, width = chain.output_shape(shape)
        entries = (*lead, width)
        unrolled = chain.local.output_shape(shape) if _is_looped(each) else entries
        if math.prod(unrolled) > _MOST_ENTRIES or chain.local.reach > _MOST_REACH:
            return "its linear map is too large"
        if chain.joined and each.inner:
            return "it is an infimal term of patches with join='channels'"
    return None


def _colour_pattern(matrix: Image) -> tuple[tuple[tuple[int, ...], ...], list[float]]:
    """Return the matrix as `Part.colour`, and its factors: the magnitudes other than 0 and 1."""
    factors = list(dict.fromkeys([0.0, 1.0, *np.abs(matrix).ravel().tolist()]))
    pattern = (tuple(int(np.sign(v)) * factors.index(abs(v)) for v in row) for row in matrix)
    return tuple(pattern), factors[2:]


def _shares_equal_rows(term: Term, chain: Chain, lead: tuple[int, ...]) -> bool:
    """Return whether equal outputs of the stencil keep equal dual variables, so that one serves."""
    function = pixel_function(term)
    is_hessian = chain.local.name == ("hessian",) and not lead
    is_symmetric = (function and function.layout != "channel") or is_hessian
    is_told_apart = chain.outer or chain.joined or term.inner or term.row_weights is not None
    return is_symmetric and not is_told_apart


def _matrices(indices: Image, function: PixelFunction) -> tuple[tuple[Indices, ...], ...]:
    """Return `Part.matrices`, given a map's result at one pixel that holds the entries' indices."""
    found = arranged(indices, function.layout).astype(int)
    found = found.reshape(len(found), -1, found.shape[-1]).swapaxes(0, 1)
    function.check_rank(min(found.shape[1:]))
    return tuple(tuple(map(tuple, matrix)) for matrix in found.tolist())


def _penalties(
    matrices: tuple[tuple[Indices, ...], ...], slots: list[int], function: PixelFunction
) -> tuple[Indices, ...]:
    """Return `Part.penalties`."""
    if function.combination == "each" and function.group == "entry":
        return tuple(tuple(slots[entry] for row in matrix for entry in row) for matrix in matrices)
    is_by_column = function.combination == "each" and function.group == "channel"
    count = len(matrices[0][0]) if is_by_column else 1
    return tuple(tuple(range(k * count, (k + 1) * count)) for k in range(len(matrices)))


class Lowering:
    """The `structure` of some terms, with the numbers that it leaves out.

    Each term becomes one part. An inner term becomes the part after its outer one.
    """

    def __init__(self, terms: list[Term], form: PrimalForm, channels: int) -> None:
        self._planes = 0
        self._coefficients = 1  # Coefficient 0 is 1 inside the image, and 0 in a row's padding.
        self._indices: dict[object, int] = {}
        self._differences: list[Difference] = []
        self._parts: list[Part] = []
        self.stencils: list[StencilRow] = []
        """The stencil of each difference."""
        self.factors: list[list[float]] = []
        """The colour factors of each part."""
        self.entry_weights: list[list[float]] = []
        """The weights of each part's entries, if it has any."""
        self.outer_maps: dict[Any, Any] = {}
        """For each `Part.outer`, its linear map, or a bank's taps on the local map's result."""
        self._shared: dict[object, Matrices | Links | Bank] = {}
        self._is_linearised = form.linearised
        iterates = not form.linearised
        needed = True, iterates, True, iterates, form.weighted, form.linear
        arrays = Arrays(*(self._take(channels * each) for each in needed))
        for term in terms:
            self._add(term, Variable(arrays.image, arrays.extrapolated, channels), ())
        found = tuple(self._differences), tuple(self._parts)
        self.structure = Structure(form, arrays, *found, self._planes)

    def _take(self, count: int) -> range:
        """Reserve this many planes, and return them."""
        self._planes += count
        return range(self._planes - count, self._planes)

    def _difference(self, variable: Variable, row: StencilRow) -> int:
        """Return the index of this difference, and add it if it is new."""
        key = variable, row.taps, row.content
        if key not in self._indices:
            self._indices[key] = len(self._differences)
            self._differences.append(Difference(variable, row.taps, row.known, self._coefficients))
            self.stencils.append(row)
            self._coefficients += 2 * len(row.taps)
        return self._indices[key]

    def _outer(self, chain: Chain, inputs: tuple[int, int]) -> Matrices | Links | Bank:
        """Reserve the planes of an outer map, whose input has these derivatives and channels."""
        linear_map: Any = chain.outer
        count = math.prod(inputs)
        if isinstance(linear_map, Steering):
            outer: Any = Matrices(self._take(math.prod(linear_map.matrices.shape[:2])))
        elif isinstance(linear_map, Linked):
            padded, neighbours = -(-count // GROUP) * GROUP, linear_map.neighbours
            source, sums, adjoint, offsets, roots = map(
                self._take, (padded, padded, count, neighbours, neighbours)
            )
            outer = Links(source, sums, adjoint, offsets, roots, linear_map.subtracts_centre)
        else:
            linear_map = linear_map._taps_on(*inputs)
            outer = Bank(self._take(count), self._take(count), len(linear_map))
        self.outer_maps[outer] = linear_map
        return outer

    def _add(self, term: Term, variable: Variable, lead: tuple[int, ...]) -> None:
        """Add the part of a term on a variable that has the axes `lead` before H×W×C."""
        chain, function = chain_of(term.operator), pixel_function(term)
        assert chain and function
        local, shape = chain.local, chain.output_shape((*lead, 1, 1, variable.channels))
        rows = [self._difference(variable, row) for row in stencil_rows(local, lead)]
        mixing = np.eye(variable.channels) if local.colour is None else local.colour
        colour, factors = _colour_pattern(mixing)
        if chain.outer and (key := (term.operator, variable)) not in self._shared:
            self._shared[key] = self._outer(chain, (len(rows), len(colour)))
        outer = self._shared[key] if chain.outer else None

        indices: Any = np.arange(math.prod(shape), dtype=float).reshape(shape)
        indices = into_channels(indices) if chain.joined else indices
        weights = term.entry_weights(indices.shape)
        self.entry_weights.append(
            [] if weights is None else weights[np.argsort(indices.ravel())].tolist()
        )
        distinct = list(dict.fromkeys(rows)) if _shares_equal_rows(term, chain, lead) else rows
        numbers = tuple(map(distinct.index, rows) if distinct != rows else range(len(rows)))
        slots = [row * len(colour) + c for row in numbers for c in range(len(colour))]
        slots = list(range(indices.size)) if outer else slots
        if turns := indices.size * _is_looped(term):
            indices, slots = np.zeros((1, 1, 1)), [0]
        matrices = _matrices(indices, function)
        penalties = _penalties(matrices, slots, function)

        def take(count: int) -> range:
            """Reserve planes for every turn, and return those of the first."""
            return self._take(count * max(turns, 1))[:count]

        entries, lengths = max(slots) + 1, max(map(max, penalties)) + 1
        field = Variable(take(entries), take(entries), shape[-1]) if term.inner else None
        has_epsilon, iterates = function.epsilon is not None, not self._is_linearised
        part = Part(
            *(variable, tuple(distinct), numbers, colour, outer, tuple(slots), matrices, penalties),
            turns=turns,
            entry_weights=weights is not None,
            field=field,
            function=replace(
                function, penalty=type(function.penalty)(), epsilon=0.0 if has_epsilon else None
            ),
            by_channel=type(term.norm) is BlomgrenChan,
            dual=take(entries * (iterates or not isinstance(outer, Links | Bank))),
            epsilon_dual=take(lengths * (iterates and has_epsilon)),
            pixel_weights=self._take(term.pixel_weights is not None),
            slopes=take(lengths * (iterates and not function.is_convex)),
            tilt=take(entries * (function.combination == "gap")),
        )
        self._parts.append(part)
        self.factors.append(factors)
        if term.inner and field:
            self._add(term.inner, field, shape[:-3])
