"""The learned parameters as one vector, in which a step of one size suits every entry.

A positive parameter enters by its logarithm. Any other is divided by the RMS of its declared start,
or by 1 if that is 0. Both are further divided by the parameter's own `rate`.
"""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opp_bench.errors import InputError, suggest
from opp_bench.plugins.learned import Learned, Values, as_value
from opp_bench.plugins.method import Method
from opp_bench.training.recipe import Recipe

Vector = NDArray[np.float64]
_LARGEST_LOGARITHM = 80
"""Within this bound, a positive value neither overflows nor becomes 0 in float32."""


def _unit(learned: Learned) -> float:
    size = 1 if learned.positive else np.sqrt(np.square(learned.start).mean()) or 1
    return float(learned.rate * size)


class Coordinates:
    """The map from a vector to the values of a method's learned parameters.

    The vector measures the change since the beginning of the training, so it starts at 0.

    Args:
        moving: The parameters that the training changes, by name.
        origin: The value at the beginning of every learned parameter, moving or not.
    """

    def __init__(self, moving: Mapping[str, Learned], origin: Values) -> None:
        self.moving, self.origin = moving, origin
        sizes = [each.start.size for each in moving.values()]
        self.size = sum(sizes)
        self.places = {
            name: slice(end - size, end)
            for name, size, end in zip(moving, sizes, accumulate(sizes), strict=True)
        }

    @classmethod
    def of(cls, method: Method, recipe: Recipe, start: Values) -> "Coordinates":
        """Return the coordinates of those parameters that the recipe leaves to be learned."""
        for name in recipe.only or ():
            if name not in method.learned:
                raise InputError(
                    f"{method.name} has no Learned parameter '{name}', which --only names. "
                    f"{suggest(name, method.learned)}"
                )
        fixed = {n: v for n, v in recipe.set.items() if n in method.learned and v is not None}
        for name in (n for n, v in fixed.items() if method.learned[n].positive and v <= 0):
            raise InputError(f"{name} is declared positive, so --set must give it more than 0.")
        moving = {
            name: each
            for name, each in method.learned.items()
            if each.rate and name not in fixed and (recipe.only is None or name in recipe.only)
        }
        if not moving:
            raise InputError(
                f"Nothing of {method.name} is left to learn. Check --only, --set and the rates."
            )
        return cls(moving, start | fixed)

    def values(self, vector: Vector) -> Values:
        """Return the value of every learned parameter at `vector`."""
        values = dict(self.origin)
        for name, each in self.moving.items():
            change = _unit(each) * vector[self.places[name]].reshape(each.start.shape)
            if each.positive:
                logarithm = np.log(values[name]) + change
                values[name] = np.exp(np.clip(logarithm, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
            else:
                values[name] = values[name] + change
        return {name: as_value(np.asarray(value)) for name, value in values.items()}

    def without_gradient(self, reached: Vector) -> list[str]:
        """Return the names of the parameters all of whose entries are 0 in `reached`."""
        return [name for name, place in self.places.items() if not reached[place].any()]

    def gradient(self, values: Values, slopes: Mapping[str, Any]) -> Vector:
        """Return a gradient in these coordinates, given its `slopes` by the values themselves."""
        vector = np.zeros(self.size)
        for name, slope in slopes.items():
            each = self.moving[name]
            factor = _unit(each) * (values[name] if each.positive else 1)
            vector[self.places[name]] = np.ravel(factor * slope)
        return vector
