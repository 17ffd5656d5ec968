"""Starting a denoising solve from the solution at half the size.

An iteration carries information only one pixel further, so heavy smoothing needs many. Most of
them can be done on a coarser grid, recursively. For norms of first differences, the same energy
holds there with twice the data term's weight. The start does not change the minimiser.
"""

import math
from dataclasses import replace

from opp_bench.energy.algorithms.data_steps import DataStep, MultiplierStep
from opp_bench.energy.algorithms.stopping import Stop, converge
from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.maps import is_built_in
from opp_bench.energy.language.misfits import SQUARES, Ball, rms
from opp_bench.energy.language.penalties import LINEAR
from opp_bench.energy.language.terms import DataTerm, Term
from opp_bench.imaging.arrays import Image, halved

_SMALLEST_SIDE = 40
_HEAVY_SMOOTHING = 0.3
"""One term's strength, relative to the data term's weight, from which a coarse start pays.

More terms make a step dearer beside the set-up, so the limit is divided by their number."""
_TOLERANCE, _MAX_ITERATIONS = 5e-4, 400
"""The stop of a coarse solve. It is tight, since what it leaves is slow to remove at full size."""
_LEAST_ITERATIONS = 80
"""The fewest iterations at full size. Until then, fine detail converges quickly and hides the
slow convergence of the low frequencies."""
_PULL = 0.025
"""The first τ after a coarse start, times the data term's weight."""


def _keeps_its_form(term: Term) -> bool:
    """Return whether the term is a plain norm of first differences."""
    function = pixel_function(term)
    is_norm = function is not None and function.penalty == LINEAR and function.epsilon is None
    is_gradient = is_built_in(term.operator) and term.operator.name == (1,)
    return is_norm and is_gradient and not term.inner and term.pixel_weights is None


def _applies(step: DataStep) -> bool:
    is_plain = type(step) is DataStep and step.data.misfit == SQUARES
    is_plain &= step.data.sample_weights is None
    load = len(step.energy.terms) * step.strength / step.fidelity
    is_heavy = is_plain and load >= _HEAVY_SMOOTHING
    return (
        step.operator.task == "denoise"
        and (is_heavy or isinstance(step, MultiplierStep))
        and min(step.observed.shape[:2]) >= _SMALLEST_SIDE
        # Only the back end's dual variables can be carried over.
        and not any(map(step.method.backend.obstacle, step.energy.terms))
        and all(map(_keeps_its_form, step.energy.terms))
    )


def _repeat(coarse: Image, fine: Image) -> None:
    """Write each row and column of `coarse` twice into `fine`, as far as they fit."""
    for target in (fine[top::2, left::2] for top in (0, 1) for left in (0, 1)):
        target[:] = coarse[: target.shape[0], : target.shape[1]]


def _enlarge_dual(coarse: Image, fine: Image) -> None:
    """Write into `fine` the dual variable of the differences along the first axis.

    Each value lies between two pixels. Inside a coarse pixel, it is the mean of the values at that
    pixel's two edges. The last row has no difference, so it is 0.
    """
    _repeat(coarse, fine)
    fine[::2] /= 2
    fine[2::2] += fine[1:-1:2] / 2
    fine[-1] = 0


def start_from_half_size(step: DataStep, stop: Stop) -> None:
    """Set u and the dual variables from a solve at half the size, where that saves time."""
    if not _applies(step):
        return
    small, data = halved(step.observed), DataTerm(2 * step.fidelity)
    if isinstance(step, MultiplierStep):
        # The detail that halving removes is assumed to end up in the residual.
        left = step.radius**2 - rms(step.observed) ** 2 + rms(small) ** 2
        if left < (step.radius / 2) ** 2 or left >= rms(small - small.mean(axis=(0, 1))) ** 2:
            return
        data = DataTerm(1.0, Ball(math.sqrt(left)))
    backend = step.method.backend
    coarse = type(step)(step.operator, small, replace(step.energy, data=data), small, type(backend))
    coarse.fidelity = 2 * step.fidelity
    coarse.start_steps()
    start_from_half_size(coarse, stop)
    converge(coarse, Stop(_TOLERANCE, min(stop.max_iterations, _MAX_ITERATIONS)))
    _repeat(coarse.arrays.image, step.arrays.image)
    for (across, down), fine in zip(coarse.method.backend.duals, backend.duals, strict=True):
        _enlarge_dual(across.swapaxes(0, 1), fine[0].swapaxes(0, 1))
        _enlarge_dual(down, fine[1])
    step.fidelity, step.least_iterations = coarse.fidelity / 2, _LEAST_ITERATIONS
    step.start_steps(_PULL / step.fidelity)
