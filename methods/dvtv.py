"""Decorrelated vectorial total variation (DVTV), in the three readings that our tables compare.

Ono and Yamada, "Decorrelated Vectorial Total Variation", 2014.
"""

import math
from typing import Literal

import numpy as np

import opp_bench as ob

# At σ = 0 the constraint would be Ku = g, which the iterations only ever approach.
SMALLEST_SIGMA = 0.1
GRID = {"tau": [0.95, 1, 1.05], "w": [0.3, 0.4, 0.5, 0.6, 0.7]}
CITATION = "Ono and Yamada, 2014"
# The solver takes no iteration if a flat image meets the constraint, or if no image does.
NOTES = [
    {
        "text": "Warning: dvtv has the paper's radius, which overstates this noise, so its score "
        "is not DVTV's quality. dvtv-true has the true radius.",
        "when": {"noise": "opponent"},
        "unless": {"radius": "true", "sigma": 0, "paired": True},
    },
    {
        "text": "dvtv: {count} of its chosen results are flat, since its radius admits a flat "
        "image.",
        "when": {"iterations": 0},
        "unless": {"converged": False, "sigma": 0},
    },
    {
        "text": "dvtv: {count} of its chosen results are the clipped input, since no image in "
        "[0, 1] lies within its radius; try a larger tau.",
        "when": {"iterations": 0, "converged": False},
    },
]


@ob.method("dvtv", label="DVTV", grid=GRID, citation=CITATION, style="#44AA99 v", notes=NOTES)
def dvtv(
    problem: ob.Problem,
    tau: ob.Positive = 0.95,
    w: ob.Positive = 0.5,
    radius: Literal["nominal", "true"] = "nominal",
    tolerance: ob.Positive = ob.solvers.TOLERANCE,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Decorrelated vectorial TV, within a ball around the data.

    It minimises w·TV(o₁) + TV(o₂, o₃ jointly) subject to rms(Ku − g) ≤ tau·σ/255 and 0 ≤ u ≤ 1.
    Here g is the observed image, K the forward operator, o₁ the lightness of u, and o₂ and o₃ its
    chroma. A larger `tau` smooths more, and a larger `w` shifts the smoothing to lightness.

    With radius="nominal", σ is the stated level. With "true", it is the level that the image really
    holds, which is lower under opponent noise or clipping.
    """
    sigma = problem.sigma
    if radius == "true":
        filled = problem.operator.first_guess(problem.observed)
        sigma = math.hypot(*ob.true_sigmas(filled, sigma, problem.noise)) / math.sqrt(3)
    if radius == "true" or problem.task == "demosaic":
        # Samples that were not measured hold no noise.
        sigma *= math.sqrt(problem.operator.known(np.ones_like(problem.observed)).mean())
    rms = tau * max(sigma, SMALLEST_SIGMA) / 255
    return ob.solvers.dvtv(
        problem, rms, w, tolerance=tolerance, max_iterations=max_iterations, callback=callback
    )


@ob.method(
    "dvtv-early",
    label="DVTV early stop",
    grid=GRID,
    tasks=["denoise"],
    citation=CITATION,
    style="#44AA99 1",
    notes="dvtv-early has the paper's radius, but stops before it reaches the minimiser.",
    replaceable=True,
)
def dvtv_early(
    problem: ob.Problem, tau: ob.Positive = 0.95, w: ob.Positive = 0.5, steps: ob.Count = 500
) -> ob.Solution:
    """DVTV by a plain solver that stops where a public version of its demonstration does.

    It takes primal-dual steps of a fixed size on the energy of `dvtv`, until a step moves the image
    little or `steps` are done. That is often far from the minimiser.
    """
    return ob.solvers.plain_dvtv(problem, tau * max(problem.sigma, SMALLEST_SIGMA) / 255, w, steps)


@ob.method(
    "dvtv-true",
    label="DVTV true radius",
    grid=GRID,
    citation=CITATION,
    style="#44AA99 H",
    replaceable=True,
)
def dvtv_true(
    problem: ob.Problem,
    tau: ob.Positive = 0.95,
    w: ob.Positive = 0.5,
    tolerance: ob.Positive = ob.solvers.TOLERANCE,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """DVTV with radius=true, under a name of its own so that a table can show both."""
    return dvtv(problem, tau, w, "true", tolerance, max_iterations, callback)
