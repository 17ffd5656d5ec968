"""The linear maps that treat all pixels alike and read only a few neighbours.

They act on arrays whose last three axes are height, width and channel. Derivatives are stacked
along new leading axes. `a @ b` applies b, and then a.
"""

import math
from itertools import product
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opp_bench.energy.tensors.arguments import NO_TENSORS, Tensors, plain, tracked
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap
from opp_bench.support.memo import Memo

_ROWS, _COLUMNS = -3, -2


def planar_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Image:
    """Return zeros in which each channel is contiguous, which NumPy sums over much faster."""
    memory = np.zeros((*shape[:-3], shape[-1], *shape[-3:-1]), dtype)
    return np.moveaxis(memory, -3, -1)


def _forward(x: Image, axis: int) -> Image:
    """Return forward differences along an axis. The last is 0, which is a Neumann border."""
    result = np.zeros_like(x)
    source, target = x.swapaxes(0, axis), result.swapaxes(0, axis)
    np.subtract(source[1:], source[:-1], out=target[:-1])
    return result


def _backward(x: Image, axis: int) -> Image:
    """Return backward differences, which are minus the adjoint of `_forward`."""
    result = x.copy(order="K")
    source, target = x.swapaxes(0, axis), result.swapaxes(0, axis)
    target[-1] = 0
    target[1:] -= source[:-1]
    return result


def partial(x: Image, across: int, down: int, adjoint: bool = False) -> Image:
    """Return a mixed difference of the orders `across` and `down`, or apply its adjoint.

    Along each axis, forward and backward differences take turns, to keep the stencil centred.
    """
    for axis, order in ((_COLUMNS, across), (_ROWS, down)):
        for step in range(order):
            forward = (order - step if adjoint else step) % 2 == 0
            x = _forward(x, axis) if forward else _backward(x, axis)
    return -x if adjoint and (across + down) % 2 else x


class BuiltInMap(LinearMap):
    """A map that the solver knows by its description, and not only by its two functions."""

    symbol = "L", "L"
    """Its symbol in a formula, as text and in LaTeX."""
    meaning = "is a built-in map"
    """The rest of the sentence that explains the symbol."""
    tensors: Tensors = NO_TENSORS
    """The tensors behind its numbers; see `tensors/arguments.py`."""
    _own: object = None

    def _define(self, whole: LinearMap) -> None:
        """Take the functions and the norm of `whole`."""
        LinearMap.__init__(self, whole.apply, whole.adjoint, whole.norm)
        self._own, self._shapes = (self.apply, self.adjoint), Memo()

    @property
    def is_untouched(self) -> bool:
        """Whether the map is as this package made it, not a user's subclass or altered copy."""
        is_ours = type(self).__module__.rpartition(".")[0] == __package__
        return is_ours and self._own == (self.apply, self.adjoint)

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the result for an input of this shape."""
        if shape not in self._shapes:
            self._shapes[shape] = self.apply(np.zeros(shape, np.float32)).shape
        return self._shapes[shape]


class LocalMap(BuiltInMap):
    """A stencil that treats all channels alike, followed by a colour matrix. It can be compiled.

    Args:
        stencil: The spatial map, or None for the identity.
        name: A key that is equal only for equal stencils. It has an entry for each composed
            stencil, and the last entry is applied first.
        reach: The largest distance, in pixels along one axis, at which the stencil reads.
        colour: The matrix that multiplies each colour, or None for the identity.
    """

    def __init__(
        self,
        stencil: LinearMap | None,
        name: tuple[object, ...] = (),
        reach: int = 0,
        colour: Image | None = None,
    ) -> None:
        self.stencil, self.name, self.reach, self.colour = stencil, name, reach, colour
        whole = stencil
        if colour is not None:
            whole = _colour_map(colour) @ stencil if stencil else _colour_map(colour)
        assert whole is not None
        self._define(whole)

    def __matmul__(self, inner: LinearMap) -> LinearMap:
        if not (self.is_untouched and is_built_in(inner)):
            return super().__matmul__(inner)
        stencil, colour = self.stencil or inner.stencil, inner.colour
        if self.stencil and inner.stencil:
            stencil = self.stencil @ inner.stencil
        if self.colour is not None:
            colour = self.colour if colour is None else _multiply(self.colour, colour.T[None])[0].T
        whole = LocalMap(stencil, self.name + inner.name, self.reach + inner.reach, colour)
        return whole._made_of(self, inner)


IDENTITY = LocalMap(LinearMap(lambda x: x, lambda y: y, 1.0))


def is_built_in(linear_map: LinearMap) -> TypeGuard[LocalMap]:
    """Return whether the map is a built-in local one, which its stencil and colour describe."""
    return isinstance(linear_map, LocalMap) and linear_map.is_untouched


def _multiply(matrix: Image, x: Image) -> Image:
    """Return x with each colour multiplied by the matrix."""
    if x.shape[-1] != matrix.shape[1]:
        raise InputError(f"The colour transform needs {x.shape[-1]} columns.")
    out = planar_zeros((*x.shape[:-1], len(matrix)), x.dtype)
    return np.einsum("ij,...j->...i", matrix.astype(x.dtype), x, out=out)


def _colour_map(matrix: Image) -> LinearMap:
    norm = float(np.linalg.norm(matrix, 2))
    return LinearMap(lambda x: _multiply(matrix, x), lambda y: _multiply(matrix.T, y), norm)


class Differences(LocalMap):
    """The map to all finite differences of one order, stacked along a new first axis.

    Order 1 gives the gradient (x, y), order 2 gives (xx, xy, yx, yy), and so on. The borders are
    Neumann borders.

    Args:
        order: The order, from 1 to 6. A higher one favours smooth ramps over flat regions.

    >>> Differences(2).apply(np.zeros((4, 5, 3))).shape
    (4, 4, 5, 3)
    """

    def __init__(self, order: int = 1) -> None:
        if order not in range(1, 7):
            raise InputError(
                f"The order of differences is a whole number from 1 to 6, not {order}."
            )
        self.order = order
        self._counts = [(order - sum(axes), sum(axes)) for axes in product((0, 1), repeat=order)]
        stencil = LinearMap(self._stack, self._gather, math.sqrt(8**order))
        super().__init__(stencil, (order,), (order + 1) // 2)
        self.symbol, self.meaning = ("∇", r"\nabla"), "takes the differences across and down"
        if order > 1:
            self.symbol = "D" + "²³⁴⁵⁶"[order - 2], f"D^{order}"
            self.meaning = f"takes all {2**order} differences of order {order}"

    def _stack(self, x: Image) -> Image:
        result = planar_zeros((len(self._counts), *x.shape), x.dtype)
        for index, counts in enumerate(self._counts):
            result[index] = partial(x, *counts)
        return result

    def _gather(self, y: Image) -> Image:
        parts = [partial(y[i], *counts, adjoint=True) for i, counts in enumerate(self._counts)]
        return sum(parts[1:], parts[0])


def _second(x: Image, axis: int, adjoint: bool) -> Image:
    """Return the second difference along an axis, which is 0 at both ends, or apply its adjoint."""
    x = x.copy(order="K") if adjoint else _backward(_forward(x, axis), axis)
    x.swapaxes(0, axis)[[0, -1]] = 0
    return _backward(_forward(x, axis), axis) if adjoint else x


class Hessian(LocalMap):
    """The map to the second differences [[xx, xy], [xy, yy]], along two new first axes.

    Unlike `Differences(2)`, it maps a linear ramp to 0 at the borders too.

    >>> ramp = np.arange(60.0).reshape(4, 5, 3)
    >>> Hessian().apply(ramp).shape, bool(Hessian().apply(ramp).any())
    ((2, 2, 4, 5, 3), False)
    """

    symbol, meaning = ("H", "H"), "takes the Hessian, which has 2×2 second differences"

    def __init__(self) -> None:
        def apply(x: Image) -> Image:
            result = planar_zeros((2, 2, *x.shape), x.dtype)
            result[0, 0], result[1, 1] = _second(x, _COLUMNS, False), _second(x, _ROWS, False)
            result[0, 1] = result[1, 0] = partial(x, 1, 1)
            return result

        def adjoint(y: Image) -> Image:
            mixed = partial(y[0, 1] + y[1, 0], 1, 1, adjoint=True)
            return _second(y[0, 0], _COLUMNS, True) + mixed + _second(y[1, 1], _ROWS, True)

        super().__init__(LinearMap(apply, adjoint, 8.0), ("hessian",), 1)


class SymmetrisedDerivative(LocalMap):
    """The map (∇v + ∇vᵀ)/2 of a field v of shape 2×H×W×C, as in total generalised variation.

    >>> SymmetrisedDerivative().apply(np.zeros((2, 4, 5, 3))).shape
    (2, 2, 4, 5, 3)
    """

    symbol, meaning = ("E", r"\mathcal{E}"), "takes the symmetrised derivative"

    def __init__(self) -> None:
        gradient = Differences(1)

        def symmetrise(tensor: Image) -> Image:
            if tensor.ndim < 5 or tensor.shape[1] != 2:
                raise InputError(
                    "SymmetrisedDerivative needs a field, such as Differences(1) gives."
                )
            return (tensor + tensor.swapaxes(0, 1)) / 2

        stencil = LinearMap(
            lambda v: symmetrise(gradient.apply(v)),
            lambda tensor: gradient.adjoint(symmetrise(tensor)),
            gradient.norm,
        )
        super().__init__(stencil, ("symmetrised",), 1)


class ColourTransform(LocalMap):
    """The map that multiplies each pixel's colour by a matrix.

    Args:
        matrix: The matrix, with one column for each input channel and one row for each output.

    >>> ColourTransform([[1, -1, 0]]).apply(np.array([[[0.75, 0.25, 0.0]]])).tolist()
    [[[0.5]]]
    """

    def __init__(self, matrix: ArrayLike) -> None:
        rows = np.atleast_2d(np.array(plain(matrix), float))
        if rows.ndim != 2 or not np.isfinite(rows).all() or not rows.any():
            raise InputError("A colour transform is a finite, non-zero matrix, such as 3×3.")
        super().__init__(None, colour=rows)
        self.tensors = tracked(colour=matrix)
        self.symbol = "C", "C"
        entries = "; ".join(" ".join(f"{value + 0:.3g}" for value in row) for row in rows)
        self.meaning = f"multiplies each colour by the matrix [{entries}]"
