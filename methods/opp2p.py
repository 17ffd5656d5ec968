import opp_bench as ob


@ob.method(
    "opp2p",
    label="OPP²ₚ",
    grid={"mu": [10, 20, 30, 40, 80, 100], "p": [0.2, 0.6, 0.8, 1]},
    citation="Åström and Schnörr, 2016",
)
def opp2p(
    problem: ob.Problem,
    mu: ob.Positive | None = None,
    p: ob.Exponent = 0.8,
    q: ob.Exponent | None = None,
    alpha: ob.Positive = 2.0,
    beta: ob.Positive = 2.0,
    alpha2: ob.Positive = 1.0,
    beta2: ob.Positive = 1.0,
    weights: ob.solvers.bregman.Weights = "split",
    iterations: ob.Count | None = None,
    callback: ob.Callback = None,
) -> ob.Solution:
    """First- and second-order, non-convex double-opponent TV, by split Bregman."""
    penalties = ((alpha, beta), (alpha2, beta2))
    return ob.solvers.bregman.split_bregman(
        problem, mu, p, q, penalties, weights, iterations, callback=callback
    )
