import math
from typing import Literal

import opp_bench as ob
from opp_bench.problems.estimate import true_sigmas
from opp_bench.solvers.compiler import convex
from opp_bench.solvers.compiler.primal_dual import MAX_ITERATIONS
from opp_bench.solvers.parameters import Count, Positive

# With no noise at all, the ball would be a point that iterations only approach.
SMALLEST_SIGMA = 0.1


@ob.method(
    "dvtv",
    label="DVTV",
    grid={"tau": [0.95, 1, 1.05], "w": [0.3, 0.4, 0.5, 0.6, 0.7]},
    citation="Ono and Yamada, 2014",
)
def dvtv(
    problem: ob.Problem,
    tau: Positive = 0.95,
    w: Positive = 0.5,
    radius: Literal["nominal", "true"] = "nominal",
    tolerance: Positive = 8e-3,
    max_iterations: Count = MAX_ITERATIONS,
) -> ob.Solution:
    """Decorrelated vectorial TV, within a ball around the data."""
    sigma = problem.sigma
    if radius == "true":
        filled = problem.operator.first_guess(problem.observed)
        sigma = math.hypot(*true_sigmas(filled, sigma, problem.noise)) / math.sqrt(3)
    rms = tau * max(sigma, SMALLEST_SIGMA) / 255
    return convex.dvtv(problem, rms, w, tolerance=tolerance, max_iterations=max_iterations)
