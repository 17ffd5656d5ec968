"""`Learned`, the mark on a regularizer's parameter whose value `opp-bench train` finds."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opp_bench.errors import InputError

Values = dict[str, Any]
"""The value of each learned parameter, by its name: a float or an array of floats."""


def as_value(numbers: NDArray[Any]) -> Any:
    """Return numbers as a regularizer's function gets them: a float, or a new float64 array."""
    return np.array(numbers, float) if numbers.ndim else float(numbers)


# With the base `Any`, a type checker accepts a `Learned` as the default of a float or an array.
_Base: Any = object


class Learned(_Base):
    """The default of a parameter of an `@ob.regularizer` function that is to be trained.

    The function then gets the trained value: a float for a number, and otherwise an array. The
    method gains the parameter `weights`, which names another weights file than its own, or is
    "start" for the untrained values. A learned number can still be set or searched like any other.

    Args:
        start: The number or array with which training begins. It fixes the shape.
        positive: Keep every entry above 0, by learning its logarithm.
        rate: A factor on the training's step for this parameter. Larger values move it faster, and
            0 holds it still. The step is relative to the RMS of `start`, or to 1 if that is 0; for
            a positive parameter it is relative to each entry's present value.

    >>> import opp_bench as ob
    >>> @ob.regularizer("learned-tv")
    ... def learned_tv(taps=ob.Learned([[-1, 1]]), weight=ob.Learned(0.25, positive=True)):
    ...     return weight * ob.norms.l1(ob.Stencil(taps))
    >>> ob.restore([[0.0, 1.0]], "learned-tv", 20, weights="start")[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """

    def __init__(self, start: ArrayLike, positive: bool = False, rate: float = 1.0) -> None:
        try:
            numbers = np.asarray(start)
        except (TypeError, ValueError, RuntimeError):
            numbers = np.array(None)
        if numbers.dtype.kind not in "iuf" or not (numbers.size and np.isfinite(numbers).all()):
            raise InputError("Learned takes a finite number, or an array of them, as its start.")
        if positive and numbers.min() <= 0:
            raise InputError(
                f"Learned(positive=True) needs a start above 0, not {numbers.min():g}. "
                "Start from a small number instead."
            )
        if not isinstance(rate, Real) or not 0 <= float(rate) < math.inf:
            raise InputError(f"The rate of Learned is a finite number from 0, not {rate!r}.")
        self.start: NDArray[np.float64] = np.array(numbers, float)
        self.start.setflags(write=False)
        self.positive: bool = bool(positive)
        self.rate: float = float(rate)

    def __repr__(self) -> str:
        what = "×".join(map(str, self.start.shape)) + " array" if self.start.ndim else self.start
        return f"Learned({what}{', positive=True' * self.positive})"
