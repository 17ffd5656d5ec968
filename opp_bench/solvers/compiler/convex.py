"""The convex methods that have fused kernels. ∇ is forward differences with Neumann borders."""

from functools import partial
from typing import Any

import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.planes import blank_planes, image_view, neighbour_masks
from opp_bench.kernels.threads import bands, run_each
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.compiler import fused as kernels
from opp_bench.solvers.compiler.primal_dual import (
    FIELD_DUAL_STEP,
    FIELD_SCHEDULE,
    FIELD_STEP,
    Schedule,
    Step,
    minimise,
    norm_squared_with_field,
    rms,
)


class FusedSplitting:
    """One of the kernels' families, with the radii of its two groups of dual variables."""

    def __init__(self, start: Image, family: int, first: float, second: float = 0.0) -> None:
        height, width, _ = start.shape
        self._family, self._bands = family, bands(height, width)
        self.planes = blank_planes(kernels.PLANE_COUNT[family], height, width)
        self.image, self.extrapolated, self.pull = (
            image_view(self.planes[index : index + 3], width)
            for index in (kernels.IMAGE, kernels.EXTRAPOLATED, kernels.PULL)
        )
        self.image[:] = start
        self._edges = neighbour_masks(width)
        self.refinable = family != kernels.TGV
        self.strength = max(first, second)
        self.schedule = FIELD_SCHEDULE if family == kernels.TGV else Schedule()

        relative = field = 1.0
        self.norm_squared = 8.0
        if family == kernels.OPP11:
            relative = 2.0
            self.norm_squared = 8 * (1 + 3 * relative)
        elif family == kernels.TGV:
            relative, field = FIELD_DUAL_STEP, FIELD_STEP
            self.norm_squared = norm_squared_with_field(8, 8)
        self._weights: Any = tuple(map(np.float32, [first, second, relative, field]))

    def refine(self, coarse: Any) -> None:
        """Take over the image and the duals of the same splitting at half the size."""
        height, width, _ = self.image.shape
        kernels.enlarge(coarse.planes, self.planes, width)
        self.planes[kernels.DUAL :: 2, :, width - 1] = 0
        self.planes[kernels.DUAL + 1 :: 2, height] = 0

    def advance(self, step: Step, count: int) -> None:
        shared = (count, self._family, self.planes, tuple(map(np.float32, step)), self._weights)
        # The image's own borders need no seam, so the outer bands reach beyond them.
        seams = [bottom for _, bottom in self._bands[:-1]]
        tops, bottoms = [-count, *seams], [*seams, self._bands[-1][1] + count]
        run_each(kernels.sweep, zip(tops, bottoms, strict=True), False, *shared, self._edges)
        run_each(kernels.sweep, zip(seams, seams, strict=True), True, *shared, self._edges)


def _fused(family: int, first: float, second: float = 0.0) -> partial[FusedSplitting]:
    return partial(FusedSplitting, family=family, first=first, second=second)


def tv(problem: Problem, weight: float, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σᵢ TV(uᵢ), each TV isotropic."""
    return minimise(problem, _fused(kernels.TV, weight), **stop)


def pdvtv(problem: Problem, weight: float, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σₓ ‖∇u(x)‖_F.

    Args:
        problem: It holds K and g.
        weight: Of the regularizer.
        stop: `tolerance` and `max_iterations`.

    >>> pdvtv(Problem([[0.0, 1.0]], sigma=20), 0.25 * 3**0.5).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    return minimise(problem, _fused(kernels.PDVTV, weight), **stop)


def opp11(problem: Problem, mu: float, alpha: float, beta: float, **stop: Any) -> Solution:
    """Minimise μ/2 ‖Ku − g‖² + α Σᵢ TV(uᵢ) + β Σᵢ TV((C₁u)ᵢ), each TV isotropic.

    Args:
        problem: It holds K and g.
        mu: The weight of the data term.
        alpha: That of the channels' own TV.
        beta: That of the TV of their differences.
        stop: `tolerance` and `max_iterations`.

    >>> opp11(Problem([[0.0, 1.0]], sigma=20), 4, 1, 2).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    return minimise(problem, _fused(kernels.OPP11, alpha / mu, beta / mu), **stop)


def tgv(problem: Problem, weight: float, ratio: float = 2.0, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σᵢ minᵥ (‖∇uᵢ − v‖₂,₁ + ratio · ‖Ev‖_F,₁).

    E is the symmetrised derivative.

    Args:
        problem: It holds K and g.
        weight: Of the first-order term.
        ratio: The second-order term's weight over that.
        stop: `tolerance` and `max_iterations`.

    >>> tgv(Problem([[0.5, 0.5]], sigma=20), weight=0.1).image[0, :, 0].round(2).tolist()
    [0.5, 0.5]
    """
    return minimise(problem, _fused(kernels.TGV, weight, ratio * weight), **stop)


def _nearest_flat_image(problem: Problem) -> Image:
    """The flat u with the least ‖Ku − g‖, clipped to [0, 1]."""
    operator, ones = problem.operator, np.ones(problem.shape)
    if operator.gives_images:  # those do not mix the channels
        sums = (
            operator.adjoint(each).sum(axis=(0, 1))
            for each in (problem.observed, operator.apply(ones))
        )
        colour = np.divide(*sums)
    else:
        columns = np.stack([operator.apply(ones * unit).ravel() for unit in np.eye(3)], axis=1)
        colour = np.linalg.lstsq(columns, problem.observed.ravel())[0]
    return ones * np.clip(colour, 0, 1)


def dvtv(problem: Problem, radius: float, w: float, **stop: Any) -> Solution:
    """Minimise w·TV(o₁) + TV(o₂, o₃ jointly) subject to rms(Ku − g) ≤ radius and 0 ≤ u ≤ 1.

    Where a flat image is feasible, many minimise the energy; the one nearest to g is returned.
    Where no image is feasible, the clipped g is returned, as not converged.

    Args:
        problem: It holds K and g.
        radius: On the image's own scale.
        w: The weight of lightness against chroma.
        stop: `tolerance` and `max_iterations`.

    >>> dvtv(Problem([[0.0, 1.0]], sigma=20), radius=0.6, w=0.5).image[0, :, 0].tolist()
    [0.5, 0.5]
    """
    observed, flat = problem.observed, _nearest_flat_image(problem)
    if rms(problem.operator.apply(flat) - observed) <= radius:
        return Solution(flat, 0)
    nearest = np.clip(observed, 0, 1)
    if problem.task == "denoise" and rms(nearest - observed) >= radius:
        return Solution(nearest, 0, converged=False)
    return minimise(problem, _fused(kernels.DVTV, w, 1.0), radius, **stop)
