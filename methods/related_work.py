"""The colour regularizers that the paper discusses, each stated without a solver."""

import opp_bench as ob

GRID = {"weight": {"log": [0.02, 0.8, 9]}}
GRADIENT = ob.Differences(1)


def chosen(weight: float | None, problem: ob.Problem, factor: float) -> float:
    return factor * ob.usual_weight(problem) if weight is None else weight


@ob.regularizer("tv", label="TV", grid=GRID, citation="Rudin, Osher and Fatemi, 1992")
def tv(problem: ob.Problem, weight: ob.NonNegative | None = None) -> ob.Regularizer:
    """Isotropic TV of each channel."""
    return chosen(weight, problem, 0.7) * ob.norms.l21(GRADIENT)


@ob.regularizer("blomgren-chan", grid=GRID, citation="Blomgren and Chan, 1998")
def blomgren_chan(problem: ob.Problem, weight: ob.NonNegative | None = None) -> ob.Regularizer:
    """The Euclidean length of the three channels' TVs."""
    return chosen(weight, problem, 1.2) * ob.norms.blomgren_chan(GRADIENT)


@ob.regularizer("goldluecke-cremers", grid=GRID, citation="Goldluecke and Cremers, 2010")
def goldluecke_cremers(problem: ob.Problem, weight: ob.NonNegative | None = None) -> ob.Regularizer:
    """The spectral norm of the Jacobian."""
    return chosen(weight, problem, 1.4) * ob.norms.spectral(GRADIENT)


@ob.regularizer("nuclear-tv", grid=GRID, citation="Lefkimmiatis, Roussos, Unser and Maragos, 2013")
def nuclear_tv(problem: ob.Problem, weight: ob.NonNegative | None = None) -> ob.Regularizer:
    """The nuclear norm of the Jacobian."""
    return chosen(weight, problem, 1.1) * ob.norms.nuclear(GRADIENT)


@ob.regularizer("colour-tgv", grid=GRID, citation="Bredies, 2014")
def colour_tgv(
    problem: ob.Problem, weight: ob.NonNegative | None = None, ratio: ob.Positive = 2.0
) -> ob.Regularizer:
    """Second-order TGV with the channels coupled by the Frobenius norm."""
    second = ratio * ob.norms.frobenius(ob.SymmetrisedDerivative())
    return chosen(weight, problem, 1.25) * ob.infimal(ob.norms.frobenius(GRADIENT), second)


@ob.regularizer("sapiro-ringach", grid=GRID, citation="Sapiro and Ringach, 1996")
def sapiro_ringach(problem: ob.Problem, weight: ob.NonNegative | None = None) -> ob.Regularizer:
    """The root of the gap between the structure tensor's eigenvalues. It is not convex."""
    return chosen(weight, problem, 1.4) * ob.norms.eigenvalue_gap(GRADIENT)
