import opp_bench as ob


@ob.method(
    "pdvtv",
    label="PDVTV",
    grid={"weight": {"linear": [1e-3, 0.2, 5]}},
    citation="Bresson and Chan, 2008",
)
def pdvtv(
    problem: ob.Problem,
    weight: ob.NonNegative | None = None,
    tolerance: ob.Positive = ob.solvers.TOLERANCE,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Vectorial TV with the Frobenius norm."""
    weight = 1.25 * ob.usual_weight(problem) if weight is None else weight
    return ob.solvers.pdvtv(
        problem, weight, tolerance=tolerance, max_iterations=max_iterations, callback=callback
    )
