import opp_bench as ob


@ob.method(
    "opp11",
    label="OPP¹₁",
    grid={"mu": {"linear": [1, 30, 5]}, "alpha": [1], "beta": [1, 2, 3, 4, 5]},
    citation="Åström and Schnörr, 2016",
)
def opp11(
    problem: ob.Problem,
    mu: ob.Positive | None = None,
    alpha: ob.NonNegative = 1.0,
    beta: ob.NonNegative = 2.0,
    tolerance: ob.Positive = 2e-3,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Convex double-opponent TV."""
    # On a grey image the coupling term vanishes, and what is left is plain TV.
    mu = mu or (1.4 if problem.noise.grey else 4.5) / ob.usual_weight(problem)
    return ob.solvers.opp11(
        problem,
        mu,
        alpha,
        beta,
        tolerance=tolerance,
        max_iterations=max_iterations,
        callback=callback,
    )
