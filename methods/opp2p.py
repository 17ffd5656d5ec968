import opp_bench as ob
from opp_bench.solvers.bregman.scheme import Weights, split_bregman
from opp_bench.solvers.parameters import Count, Exponent, Positive


@ob.method(
    "opp2p",
    label="OPP²ₚ",
    grid={"mu": [10, 20, 30, 40, 80, 100], "p": [0.2, 0.6, 0.8, 1]},
    citation="Åström and Schnörr, 2016",
)
def opp2p(
    problem: ob.Problem,
    mu: Positive | None = None,
    p: Exponent = 0.8,
    q: Exponent | None = None,
    alpha: Positive = 2.0,
    beta: Positive = 2.0,
    alpha2: Positive = 1.0,
    beta2: Positive = 1.0,
    weights: Weights = "split",
    iterations: Count | None = None,
) -> ob.Solution:
    """First- and second-order, non-convex double-opponent TV, by split Bregman."""
    penalties = ((alpha, beta), (alpha2, beta2))
    return split_bregman(problem, mu, p, q, penalties, weights, iterations)
