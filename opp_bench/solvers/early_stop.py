"""Decorrelated vectorial TV (DVTV) by a plain primal-dual method that is stopped early.

The energy is that of `convex.dvtv`, for denoising. With the opponent transform O, the dual variable
p of the two TV terms, and the dual variable z of the constraint ‖u − g‖ ≤ r, one step is

    u⁺ = u − τ(Oᵀ∇ᵀp + z), clipped to [0, 1],   ū = 2u⁺ − u,
    p ← p + σ∇Oū, shortened at each pixel to the length w in lightness and 1 in chroma,
    z ← z + σ(ū − g),  then  z ← z·max(1 − σr/‖z‖, 0).

The steps are constant, with τ = 0.01 and σ = 1/(12τ). The step condition holds, since
τσ(‖∇‖² + 1) ≤ 9/12. The method can stop far from the minimiser.

Reference:
    S. Ono and I. Yamada, "Decorrelated vectorial total variation", CVPR 2014.
"""

import math

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import is_grey
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.early_stop_kernels import Variables

# These are the settings of Sohil Shah's public adaptation of Ono's demonstration. Its dual step
# size implies the primal one.
_TAU = 0.01
_SIGMA = 1 / (12 * _TAU)
_SMALLEST_MOVE = 0.01


def plain_dvtv(problem: Problem, radius: float, w: float, steps: int) -> Solution:
    """Step from g towards the minimiser of `dvtv`'s energy, and return the last iterate.

    The energy is w·TV(o₁) + TV(o₂, o₃ jointly), subject to rms(u − g) ≤ radius and 0 ≤ u ≤ 1,
    where o₁ is the lightness of u, and o₂ and o₃ are its chroma. The method stops after `steps`,
    or once a step moves u by less than 0.01 in the Euclidean norm.

    Args:
        problem: A denoising problem, with the noisy image g.
        radius: The largest RMS of u − g, on the image's own scale. Larger values smooth more.
        w: The weight of lightness against chroma. Smaller values keep more detail in lightness.
        steps: The largest number of iterations.

    >>> plain_dvtv(Problem([[0.0, 1.0]], sigma=20), radius=0.4, w=1, steps=2).iterations
    2
    """
    if problem.task != "denoise":
        raise InputError(
            "plain_dvtv only denoises. For other tasks, call dvtv(problem, radius, w)."
        )
    if not (0 <= w < math.inf and radius >= 0 and steps >= 1):
        raise InputError(
            f"plain_dvtv needs a radius and a finite w of 0 or more, and at least one step, not "
            f"radius={radius}, w={w} and steps={steps}."
        )
    g = problem.observed
    variables = Variables(g[..., :1] if is_grey(g) else g, w, _TAU, _SIGMA)
    shrink, shrinkage = 0.0, _SIGMA * radius * math.sqrt(g.size)
    for step in range(1, steps + 1):
        length, is_still = variables.step(shrink, _SMALLEST_MOVE)
        # The dual variables start at 0, so the first step moves nothing.
        if is_still and step > 1:
            break
        shrink = 1 - shrinkage / length if length > shrinkage else 0.0
    return Solution(np.broadcast_to(variables.image, problem.shape).copy(), step)
