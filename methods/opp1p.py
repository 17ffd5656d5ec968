import opp_bench as ob
from opp_bench.solvers.bregman.scheme import Weights, split_bregman
from opp_bench.solvers.parameters import Count, Exponent, Positive


@ob.method(
    "opp1p",
    label="OPP¹ₚ",
    grid={"mu": [10, 20, 30, 40, 80, 100], "p": [0.2, 0.6, 0.8, 1]},
    citation="Åström and Schnörr, 2016",
)
def opp1p(
    problem: ob.Problem,
    mu: Positive | None = None,
    p: Exponent = 0.8,
    q: Exponent | None = None,
    alpha: Positive = 2.0,
    beta: Positive = 2.0,
    weights: Weights = "split",
    iterations: Count | None = None,
) -> ob.Solution:
    """First-order, non-convex double-opponent TV, by split Bregman."""
    return split_bregman(problem, mu, p, q, ((alpha, beta),), weights, iterations)
