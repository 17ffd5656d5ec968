"""The linear system of `scheme.py` for an operator K, and its solution by conjugate gradients.

In the opponent basis, the matrix is μKᵀK + aL + bL², with the Laplacian L = DᵀD and a pair (a, b)
for each channel. The solve is inexact, so a preconditioner or an exact solve would change the
scheme's iterates and its scores.
"""

from collections.abc import Callable

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.planes import Planes, blank_planes, neighbour_masks
from opp_bench.kernels.threads import bands, run_each
from opp_bench.kernels.vector_steps import add_and_dot, inner_product, step_and_turn
from opp_bench.problems.compiled_operators import normal_operator
from opp_bench.problems.operators import CircularBlur, Operator, Shape
from opp_bench.solvers.bregman import fused as kernels
from opp_bench.solvers.bregman.circular import CircularMatrix

_REDUCTION, _MAX_STEPS = 0.01, 200
"""A solve stops at this share of its first residual, or after this many steps."""


def _conjugate_gradients(
    apply: Callable[[Planes, Planes], None], x: Planes, residual: Planes, *work: Planes
) -> None:
    """Take the steps of `energy/conjugate_gradients.py` in place. `residual` starts as b."""
    direction, product = work

    def lower_residual(step: float) -> float:
        return add_and_dot(residual.ravel(), -step, product.ravel(), residual.ravel())

    apply(x, product)
    size = lower_residual(1.0)
    direction[:], enough = residual, _REDUCTION**2 * size
    for _ in range(_MAX_STEPS):
        if size <= enough:
            break
        apply(direction, product)
        if (curvature := inner_product(direction, product)) <= 0:
            break
        step = size / curvature
        size, previous = lower_residual(step), size
        step_and_turn(x, step, direction, size / previous, residual)


class PixelSystem:
    """The system for any K and images of the size H×W. `stiffness` has each channel's (a, b)."""

    def __init__(self, operator: Operator, size: Shape, mu: float, stiffness: list[Image]) -> None:
        self._mu, self._stiffness, self._pixels = mu, stiffness, np.s_[:, 1:-1, : size[1]]
        self._normal = normal_operator(operator, (*size, 3))
        self._bands, self._edges = bands(*size), neighbour_masks(size[1])
        # If K treats the channels alike, it commutes with the change of basis.
        self._needs_rgb = not operator.treats_channels_alike
        self._work = blank_planes(3 if self._needs_rgb else 1, *size)

    def _apply(self, x: Planes, out: Planes) -> None:
        if self._needs_rgb:
            run_each(kernels.change_basis, self._bands, x, out, True)
            self._normal(out[self._pixels], self._work[self._pixels])
            run_each(kernels.change_basis, self._bands, self._work, out, False)
        else:
            self._normal(x[self._pixels], out[self._pixels])
        for plane, result, (first, second) in zip(x, out, self._stiffness, strict=True):
            inner, factors = plane, (0.0, self._mu, 0.0, 1.0 if second else first)
            if second:
                inner = self._work[0]
                run_each(kernels.smooth, self._bands, plane, inner, first, second, self._edges)
            run_each(kernels.relax, self._bands, plane, inner, result, plane, factors, self._edges)

    def solve(self, x: Planes, target: Planes, *work: Planes) -> None:
        """Move x towards the solution. The right-hand side and two work arrays are overwritten."""
        _conjugate_gradients(self._apply, x, target, *work)


class CircularSystem:
    """The system for a circular blur, which is solved in the basis of `circular.py`."""

    def __init__(self, blur: CircularBlur, size: Shape, mu: float, stiffness: list[Image]) -> None:
        self._matrix = CircularMatrix(blur, size, mu, stiffness)
        self._pixels = np.s_[:, 1:-1, : size[1]]
        self._spectra = [self._matrix.basis.blank_result() for _ in range(4)]

    def solve(self, x: Planes, target: Planes, *work: Planes) -> None:
        """Move x towards the solution."""
        basis = self._matrix.basis
        basis.apply(x[self._pixels], self._spectra[0])
        basis.apply(target[self._pixels], self._spectra[1])
        _conjugate_gradients(self._matrix.apply, *self._spectra)
        basis.adjoint(self._spectra[0], x[self._pixels])


def system_for(
    operator: Operator, size: Shape, mu: float, stiffness: list[Image]
) -> PixelSystem | CircularSystem:
    """Return the fastest form of the system for this operator."""
    if type(operator) is CircularBlur:
        return CircularSystem(operator, size, mu, stiffness)
    return PixelSystem(operator, size, mu, stiffness)
