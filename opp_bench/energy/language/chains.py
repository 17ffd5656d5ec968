"""Taking a product of built-in maps apart, into the form that the solver works with."""

from collections.abc import Iterable
from functools import reduce
from operator import matmul
from typing import Any, NamedTuple

from opp_bench.energy.language.filters import Filters, Patches, Stencil
from opp_bench.energy.language.guided_maps import Linked, Steering
from opp_bench.energy.language.maps import IDENTITY, BuiltInMap, LocalMap, is_built_in
from opp_bench.energy.language.shrink import shrinks
from opp_bench.problems.linear_map import LinearMap, factors_of

Bank = Stencil | Filters


class Chain(NamedTuple):
    """The map outer @ local, where only the outer one has many taps or varies over the image."""

    outer: Bank | Linked | Steering | None
    local: LocalMap
    joined: int = 0
    """If not 0, the result's first axis has this many neighbours, which then join the channels."""

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the result, before any neighbours join the channels."""
        shape = self.local.output_shape(shape)
        if isinstance(self.outer, Linked):
            return self.outer.neighbours, *shape
        return self.outer.output_shape(shape) if self.outer else shape


def is_ours(linear_map: LinearMap) -> bool:
    """Return whether the map, or each factor of a product, is built in and unaltered."""
    return all(isinstance(f, BuiltInMap) and f.is_untouched for f in factors_of(linear_map))


def product(factors: Iterable[LinearMap]) -> Any:
    """Return the product of the maps, of which the last is applied first."""
    first, *rest = [*factors] or [IDENTITY]
    return reduce(matmul, rest, first)


def chain_of(linear_map: LinearMap) -> Chain | None:
    """Return the map as a `Chain`, or None if it has no such form or is partly the user's own."""
    if not is_ours(linear_map) or shrinks(linear_map):
        return None
    factors: list[Any] = list(factors_of(linear_map))
    factors = [f._stacked if isinstance(f, Patches) and not f._joined else f for f in factors]
    # Colour transforms in front commute with a map that treats all channels alike.
    place = next((i for i, f in enumerate(factors) if not (is_built_in(f) and not f.stencil)), 0)
    outer, joined = factors.pop(place), 0
    if isinstance(outer, Patches | Linked):
        joined = outer._joined
    if (place and (joined or isinstance(outer, Filters))) or not all(map(is_built_in, factors)):
        return None
    if isinstance(outer, Patches):
        outer = outer._stacked
    if not is_built_in(outer) or (isinstance(outer, Stencil) and outer._is_wide):
        return Chain(outer, product(factors), joined)
    local = linear_map if is_built_in(linear_map) else product([outer, *factors])
    return Chain(None, local, joined)


def has_bank(linear_map: LinearMap) -> bool:
    """Return whether the map ends in a bank of filters that compiled code loops over."""
    chain = chain_of(linear_map)
    return chain is not None and isinstance(chain.outer, Bank)


def entries_of(linear_map: LinearMap, before: tuple[int, ...] = (3,)) -> tuple[int, ...] | None:
    """Return the shape of what the map gives at one pixel: derivatives…, channels.

    `before` is that shape for its input. The result is None if the map is partly the user's own.
    """
    if not is_ours(linear_map):
        return None
    shape = (*before[:-1], 1, 1, before[-1])
    factor: Any
    for factor in reversed(factors_of(linear_map)):
        shape = factor.output_shape(shape)
    return *shape[:-3], shape[-1]
