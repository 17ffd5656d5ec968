"""The built-in convex methods, each stated as an energy for `solve`.

Here u is the image, K is the problem's operator, and g is the observation. ∇ is forward differences
with Neumann borders, and TV(x) = Σ over the pixels of ‖∇x‖ is the isotropic total variation of one
channel. No function here uses the problem's noise level.
"""

from typing import Any

import numpy as np

from opp_bench.energy.algorithms.stopping import MAX_ITERATIONS as MAX_ITERATIONS
from opp_bench.energy.algorithms.stopping import TOLERANCE as TOLERANCE
from opp_bench.energy.infimal import infimal
from opp_bench.energy.language.data_terms import ball, box, power
from opp_bench.energy.language.maps import ColourTransform, Differences, SymmetrisedDerivative
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.norms import frobenius, l21
from opp_bench.energy.solver import solve
from opp_bench.imaging.colour import COUPLING, OPPONENT
from opp_bench.problems.problem import Problem, Solution

_GRADIENT = Differences(1)
_TV, _JOINT_TV = l21(_GRADIENT), frobenius(_GRADIENT)
_COUPLED_TV = l21(_GRADIENT @ ColourTransform(COUPLING))
LIGHTNESS_TV = frobenius(_GRADIENT @ ColourTransform(OPPONENT[:1]))
CHROMA_TV = frobenius(_GRADIENT @ ColourTransform(OPPONENT[1:]))


def tv(problem: Problem, weight: float, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σᵢ TV(uᵢ), and return the `Solution`; see `pdvtv`."""
    return solve(problem, weight * _TV, **stop)


def pdvtv(problem: Problem, weight: float, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σₓ ‖∇u(x)‖_F, and return the `Solution`.

    This is vectorial TV: the Frobenius norm couples the channels, so that their edges align.

    Args:
        problem: The operator K and the observation g.
        weight: The factor on the regularizer. Larger values smooth more.
        stop: Further arguments of `solve`, such as `tolerance`, `max_iterations` and `callback`.

    >>> pdvtv(Problem([[0.0, 1.0]], sigma=20), 0.25 * 3**0.5).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    return solve(problem, weight * _JOINT_TV, **stop)


def opp11(problem: Problem, mu: float, alpha: float, beta: float, **stop: Any) -> Solution:
    """Minimise μ/2 ‖Ku − g‖² + α Σᵢ TV(uᵢ) + β Σᵢ TV((C₁u)ᵢ), and return the `Solution`.

    C₁u holds the differences R − G, G − B and B − R. This is the convex double-opponent energy of
    F. Åström and C. Schnörr, "A geometric approach to color image regularization", 2016.

    Args:
        problem: The operator K and the observation g.
        mu: The weight of the data term. Larger values smooth less.
        alpha: The weight of each channel's TV. Larger values smooth everything more.
        beta: The weight of the differences' TV. Larger values smooth the colours more.
        stop: Further arguments of `solve`, such as `tolerance`, `max_iterations` and `callback`.

    >>> opp11(Problem([[0.0, 1.0]], sigma=20), 4, 1, 2).image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """
    return solve(problem, mu * power(2) + alpha * _TV + beta * _COUPLED_TV, **stop)


def tgv(problem: Problem, weight: float, ratio: float = 2.0, **stop: Any) -> Solution:
    """Minimise ½‖Ku − g‖² + weight · Σᵢ TGV(uᵢ), and return the `Solution`.

    TGV(x) = minᵥ ‖∇x − v‖₂,₁ + ratio · ‖Ev‖_F,₁, where E is the symmetrised derivative, is the
    "Total generalized variation" of K. Bredies, K. Kunisch and T. Pock, 2010.

    Args:
        problem: The operator K and the observation g.
        weight: The factor on the regularizer. Larger values smooth more.
        ratio: The weight of the second-order term, relative to the first. Larger values come
            closer to TV, with its flat steps.
        stop: Further arguments of `solve`, such as `tolerance`, `max_iterations` and `callback`.

    >>> tgv(Problem([[0.5, 0.5]], sigma=20), weight=0.1).image[0, :, 0].round(2).tolist()
    [0.5, 0.5]
    """
    return solve(problem, weight * infimal(_TV, ratio * l21(SymmetrisedDerivative())), **stop)


def dvtv(problem: Problem, radius: float, w: float, **stop: Any) -> Solution:
    """Minimise w·TV(o₁) + TV(o₂, o₃ jointly) subject to rms(Ku − g) ≤ radius and 0 ≤ u ≤ 1.

    Here o₁ is the lightness of u, and o₂ and o₃ are its chroma, in the orthonormal opponent basis.
    See S. Ono and I. Yamada, "Decorrelated vectorial total variation", CVPR 2014.

    Args:
        problem: The operator K and the observation g.
        radius: The largest RMS of Ku − g, on the image's own scale, such as `problem.sigma / 255`.
            Larger values smooth more.
        w: The weight of lightness against chroma. Smaller values keep more detail in lightness.
        stop: Further arguments of `solve`, such as `tolerance`, `max_iterations` and `callback`.

    Returns:
        The `Solution`. If flat images meet the constraint, it is the one that fits g best. If no
        image meets it in denoising, it is the clipped g, marked as not converged.

    >>> dvtv(Problem([[0.0, 1.0]], sigma=20), radius=0.6, w=0.5).image[0, :, 0].tolist()
    [0.5, 0.5]
    """
    nearest = np.clip(problem.observed, 0, 1)
    if problem.task == "denoise" and rms(nearest - problem.observed) >= radius:
        return Solution(nearest, 0, converged=False)
    return solve(problem, w * LIGHTNESS_TV + CHROMA_TV + ball(radius) + box(0, 1), **stop)
