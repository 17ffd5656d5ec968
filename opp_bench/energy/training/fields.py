"""Infimal terms as plain ones, by minimising over the image and their fields together.

The unknown becomes one array, in which the entries of each field v are further channels after the
image's three. A term min over v of F(Lu − v) + G(Mv) is then two plain terms of that array.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from opp_bench.energy.language.maps import ColourTransform
from opp_bench.energy.language.terms import Regularizer, Term
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap
from opp_bench.problems.operators import Operator


class Field(NamedTuple):
    """The place of one field in the joint array."""

    channels: slice
    shape: tuple[int, ...]
    """The field's own shape, which ends in height, width and channel."""

    def of(self, joint: Any) -> Any:
        """Return the field, given the joint array."""
        *lead, height, width, channels = self.shape
        entries = joint[..., self.channels].reshape(height, width, *lead, channels)
        return np.moveaxis(entries, (0, 1), (-3, -2))

    def placed(self, field: Image, count: int) -> Image:
        """Apply the adjoint of `of`: return a joint array of `count` channels with this field."""
        joint = np.zeros((*self.shape[-3:-1], count), field.dtype)
        joint[..., self.channels] = np.moveaxis(field, (-3, -2), (0, 1)).reshape(
            *joint.shape[:2], -1
        )
        return joint


def fields_of(terms: list[Term], image: Image) -> list[Field | None]:
    """Return each term's field, or None for a term that has none."""
    fields: list[Field | None] = []
    first = image.shape[2]
    for term in terms:
        if not term.inner:
            fields.append(None)
            continue
        shape = term.operator.apply(image.copy()).shape
        if shape[-3:-1] != image.shape[:2]:
            raise InputError(
                "An infimal term can be differentiated only if its map keeps the image's size. "
                "Leave out what changes the size."
            )
        count = math.prod(shape[:-3]) * shape[-1]
        fields.append(Field(slice(first, first + count), shape))
        first += count
    return fields


class _OfImage(Operator):
    """A forward operator on the image in a joint array of `count` channels."""

    def __init__(self, operator: Operator, count: int) -> None:
        self._operator, self._count, self.task = operator, count, operator.task

    def apply(self, image: Image) -> Image:
        return self._operator.apply(image[..., :3])

    def adjoint(self, image: Image) -> Image:
        return _widened(self._operator.adjoint(image), self._count)

    def crop(self, image: Image) -> Image:
        return self._operator.crop(image[..., :3])


def _widened(image: Image, count: int) -> Image:
    return np.pad(image, [(0, 0), (0, 0), (0, count - image.shape[2])])


def _plain_terms(term: Term, field: Field | None, count: int) -> list[Term]:
    """Return a term as plain terms of the joint array."""
    outer = term.operator @ ColourTransform(np.eye(3, count))
    if not (field and term.inner):
        return [replace(term, operator=outer)]
    own = LinearMap(field.of, lambda y: field.placed(y, count))
    difference = LinearMap(
        lambda x: outer.apply(x) - own.apply(x), lambda y: outer.adjoint(y) - own.adjoint(y)
    )
    inner = replace(term.inner, operator=term.inner.operator @ own)
    return [replace(term, operator=difference, inner=None), inner]


def joined(
    operator: Operator, energy: Regularizer, start: Image, fields: list[Field | None]
) -> tuple[Operator, Regularizer, Image]:
    """Return the operator, the energy and the start for the joint array. The fields start at 0."""
    if not any(fields):
        return operator, energy, start
    if energy.box:
        raise InputError(
            "An energy with both an infimal term and a box cannot be differentiated. Leave the "
            "box out."
        )
    count = max(field.channels.stop for field in fields if field)
    pairs = zip(energy.terms, fields, strict=True)
    terms = tuple(each for term, field in pairs for each in _plain_terms(term, field, count))
    return _OfImage(operator, count), replace(energy, terms=terms), _widened(start, count)
