import opp_bench as ob
from opp_bench.solvers.compiler import convex
from opp_bench.solvers.compiler.primal_dual import MAX_ITERATIONS
from opp_bench.solvers.parameters import Count, NonNegative, Positive, usual_weight


@ob.method(
    "opp11",
    label="OPP¹₁",
    grid={"mu": {"linear": [1, 30, 5]}, "alpha": [1], "beta": [1, 2, 3, 4, 5]},
    citation="Åström and Schnörr, 2016",
)
def opp11(
    problem: ob.Problem,
    mu: Positive | None = None,
    alpha: NonNegative = 1.0,
    beta: NonNegative = 2.0,
    tolerance: Positive = 3e-3,
    max_iterations: Count = MAX_ITERATIONS,
) -> ob.Solution:
    """Convex double-opponent TV."""
    # On a grey image the coupling term vanishes, and what is left is plain TV.
    mu = mu or (1.4 if problem.noise.grey else 4.5) / usual_weight(problem)
    return convex.opp11(
        problem, mu, alpha, beta, tolerance=tolerance, max_iterations=max_iterations
    )
