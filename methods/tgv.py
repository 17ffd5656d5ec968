import opp_bench as ob
from opp_bench.solvers.compiler import convex
from opp_bench.solvers.compiler.primal_dual import MAX_ITERATIONS
from opp_bench.solvers.parameters import Count, NonNegative, Positive, usual_weight


@ob.method(
    "tgv",
    label="TGV",
    grid={"weight": {"linear": [1e-3, 0.25, 5]}},
    citation="Bredies, Kunisch and Pock, 2010",
)
def tgv(
    problem: ob.Problem,
    weight: NonNegative | None = None,
    ratio: Positive = 2.0,
    tolerance: Positive = 4e-3,
    max_iterations: Count = MAX_ITERATIONS,
) -> ob.Solution:
    """Second-order total generalised variation, channel by channel."""
    weight = 0.7 * usual_weight(problem) if weight is None else weight
    return convex.tgv(problem, weight, ratio, tolerance=tolerance, max_iterations=max_iterations)
