import opp_bench as ob


@ob.method(
    "opp1p",
    label="OPP¹ₚ",
    grid={"mu": [10, 20, 30, 40, 80, 100], "p": [0.2, 0.6, 0.8, 1]},
    citation="Åström and Schnörr, 2016",
)
def opp1p(
    problem: ob.Problem,
    mu: ob.Positive | None = None,
    p: ob.Exponent = 0.8,
    q: ob.Exponent | None = None,
    alpha: ob.Positive = 2.0,
    beta: ob.Positive = 2.0,
    weights: ob.solvers.bregman.Weights = "split",
    iterations: ob.Count | None = None,
    callback: ob.Callback = None,
) -> ob.Solution:
    """First-order, non-convex double-opponent TV, by split Bregman."""
    return ob.solvers.bregman.split_bregman(
        problem, mu, p, q, ((alpha, beta),), weights, iterations, callback=callback
    )
