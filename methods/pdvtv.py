import opp_bench as ob
from opp_bench.solvers.compiler import convex
from opp_bench.solvers.compiler.primal_dual import MAX_ITERATIONS, TOLERANCE
from opp_bench.solvers.parameters import Count, NonNegative, Positive, usual_weight


@ob.method(
    "pdvtv",
    label="PDVTV",
    grid={"weight": {"linear": [1e-3, 0.2, 5]}},
    citation="Bresson and Chan, 2008",
)
def pdvtv(
    problem: ob.Problem,
    weight: NonNegative | None = None,
    tolerance: Positive = TOLERANCE,
    max_iterations: Count = MAX_ITERATIONS,
) -> ob.Solution:
    """Vectorial TV with the Frobenius norm."""
    weight = 1.25 * usual_weight(problem) if weight is None else weight
    return convex.pdvtv(problem, weight, tolerance=tolerance, max_iterations=max_iterations)
