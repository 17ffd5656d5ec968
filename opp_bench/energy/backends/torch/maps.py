"""The PyTorch form of each linear map: a function of a tensor, which autograd can differentiate.

As in NumPy, the last three axes of a tensor are height, width and channel.
"""

from collections.abc import Callable
from functools import cache, singledispatch
from typing import Any

import numpy as np
import torch
from torch.nn.functional import conv2d, pad

from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.language.chains import is_ours
from opp_bench.energy.language.filters import Filters, Patches, Stencil, mirrored_places
from opp_bench.energy.language.guided_maps import Linked, Steering
from opp_bench.energy.language.maps import (
    IDENTITY,
    ColourTransform,
    Differences,
    Hessian,
    SymmetrisedDerivative,
)
from opp_bench.energy.language.shrink import Shrink
from opp_bench.errors import InputError
from opp_bench.problems.linear_map import LinearMap, factors_of

Form = Callable[[Any], Any]
_ROWS, _COLUMNS = -3, -2


class _OnHost(torch.autograd.Function):
    """A linear map that runs in NumPy, with a round trip to the host in each direction."""

    @staticmethod
    def forward(context: Any, x: Any, apply: Form, adjoint: Form) -> Any:
        context.functions = adjoint, apply
        result = np.array(apply(x.detach().cpu().numpy().copy()), order="C")
        return torch.as_tensor(result).to(x)

    @staticmethod
    def backward(context: Any, y: Any) -> tuple[Any, None, None]:
        return _OnHost.apply(y, *context.functions), None, None


def on_host(linear_map: LinearMap) -> Form:
    """Return a form that runs the map's own NumPy code."""
    return lambda x: _OnHost.apply(x, linear_map.apply, linear_map.adjoint)


@singledispatch
def _form(linear_map: LinearMap, numbers: Numbers) -> Form:
    """Return the form of a built-in map that is no product."""
    return (lambda x: x) if linear_map is IDENTITY else on_host(linear_map)


def factor_form(factor: LinearMap, numbers: Numbers) -> Form:
    """Return the form of a map that is no product. A map of the user's runs on the host."""
    if is_ours(factor):
        return _form(factor, numbers)
    if getattr(factor, "tensors", None) and numbers.stand_ins:
        raise InputError(
            f"The numbers of {type(factor).__name__} cannot be learned, since it is a subclass or "
            "an altered copy of a built-in map. Give them to the built-in map itself."
        )
    return on_host(factor)


def form_of(linear_map: LinearMap, numbers: Numbers) -> Form:
    """Return the function that applies the map to a tensor."""
    forms = [factor_form(factor, numbers) for factor in reversed(factors_of(linear_map))]

    def apply(x: Any) -> Any:
        for form in forms:
            x = form(x)
        return x

    return apply


def _padded(x: Any, axis: int, before: int, after: int) -> Any:
    return pad(x, (0, 0) * (-1 - axis) + (before, after))


def _forward(x: Any, axis: int) -> Any:
    return _padded(x.diff(dim=axis), axis, 0, 1)


def _backward(x: Any, axis: int) -> Any:
    return _padded(x.narrow(axis, 0, x.shape[axis] - 1), axis, 1, 1).diff(dim=axis)


def _partial(x: Any, across: int, down: int) -> Any:
    """Return the mixed difference of `language.maps.partial`."""
    for axis, order in ((_COLUMNS, across), (_ROWS, down)):
        for step in range(order):
            x = _backward(x, axis) if step % 2 else _forward(x, axis)
    return x


def _gradient(x: Any) -> Any:
    return torch.stack([_forward(x, _COLUMNS), _forward(x, _ROWS)])


@_form.register
def _differences(linear_map: Differences, numbers: Numbers) -> Form:
    return lambda x: torch.stack([_partial(x, *counts) for counts in linear_map._counts])


@_form.register
def _hessian(linear_map: Hessian, numbers: Numbers) -> Form:
    def second(x: Any, axis: int) -> Any:
        return _padded(x.diff(2, axis), axis, 1, 1) if x.shape[axis] > 2 else 0 * x

    def apply(x: Any) -> Any:
        mixed = _partial(x, 1, 1)
        entries = second(x, _COLUMNS), mixed, mixed, second(x, _ROWS)
        return torch.stack(entries).unflatten(0, (2, 2))

    return apply


@_form.register
def _symmetrised(linear_map: SymmetrisedDerivative, numbers: Numbers) -> Form:
    def apply(field: Any) -> Any:
        tensor = _gradient(field)
        return (tensor + tensor.swapaxes(0, 1)) / 2

    return apply


@_form.register
def _colour_transform(linear_map: ColourTransform, numbers: Numbers) -> Form:
    matrix = numbers.of(linear_map, "colour", linear_map.colour)
    return lambda x: torch.tensordot(matrix, x, ([1], [-1])).movedim(0, -1)


def _correlation(taps: Any, numbers: Numbers) -> Form:
    """Return `conv2d` with these weights, on planes that are mirrored at their borders."""
    places = cache(lambda length, side: numbers.constant(mirrored_places(length, side)))

    def apply(planes: Any) -> Any:
        for axis in (2, 3):
            planes = planes.index_select(axis, places(planes.shape[axis], taps.shape[axis]))
        return conv2d(planes, taps)

    return apply


@_form.register
def _stencil(linear_map: Stencil, numbers: Numbers) -> Form:
    correlate = _correlation(numbers.of(linear_map, "taps", linear_map._taps)[:, None], numbers)

    def apply(x: Any) -> Any:
        planes = x.movedim(-1, -3)
        responses = correlate(planes.reshape(-1, 1, *planes.shape[-2:])).swapaxes(0, 1)
        return responses.reshape(*linear_map._lead, *planes.shape).movedim(-3, -1)

    return apply


@_form.register
def _filters(linear_map: Filters, numbers: Numbers) -> Form:
    taps = numbers.of(linear_map, "taps", linear_map._taps).permute(0, 3, 1, 2)
    correlate = _correlation(taps, numbers)

    def apply(x: Any) -> Any:
        responses = correlate(x.reshape(-1, *x.shape[-3:]).movedim(-1, 1))
        return responses.swapaxes(0, 1).reshape(linear_map.output_shape(tuple(x.shape)))

    return apply


@_form.register
def _shrink(linear_map: Shrink, numbers: Numbers) -> Form:
    @cache
    def places(length: int) -> Any:
        """Return the four positions that each result reads, in turn."""
        mirrored = np.pad(np.arange(length), (1, 2), mode="symmetric")
        return numbers.constant(mirrored[np.arange(4)[:, None] + np.arange(0, length, 2)].ravel())

    def apply(x: Any) -> Any:
        for axis in (_ROWS, _COLUMNS):
            a, b, c, d = x.index_select(axis, places(x.shape[axis])).chunk(4, axis)
            x = (a + d + 3 * (b + c)) / 8
        return x

    return apply


def _into_channels(x: Any) -> Any:
    return x.movedim(0, -2).flatten(-2)


@_form.register
def _patches(linear_map: Patches, numbers: Numbers) -> Form:
    stacked = _form(linear_map._stacked, numbers)
    return (lambda x: _into_channels(stacked(x))) if linear_map._joined else stacked


@_form.register
def _steering(linear_map: Steering, numbers: Numbers) -> Form:
    matrices = numbers.of(linear_map, "matrices", linear_map.matrices)[..., None]
    return lambda x: (matrices * x).sum(1)


@_form.register
def _linked(linear_map: Linked, numbers: Numbers) -> Form:
    links, plain_scale = linear_map.links, linear_map._scale
    targets, roots = numbers.constant(links.targets().ravel()), numbers.constant(links.roots)
    if torch.is_tensor(scale := numbers.of(linear_map, "scale", plain_scale)):
        # Each root is exp(−d/2s²), so it is raised to a power as the scale s changes.
        roots = (roots > 0) * roots.clamp(min=1e-20) ** ((plain_scale / scale) ** 2)

    def apply(x: Any) -> Any:
        others = x.flatten(_ROWS, _COLUMNS).index_select(-2, targets).unflatten(-2, roots.shape)
        others = others - x.unsqueeze(-4) if linear_map.subtracts_centre else others
        result = (roots[..., None] * others).movedim(-4, 0)
        return _into_channels(result) if linear_map._joined else result

    return apply
