import opp_bench as ob


@ob.method(
    "opp-auto",
    label="OPP-auto",
    tasks=["denoise"],
    citation="this project",
    trained_on=["cbsd68", "mcmaster"],
)
def opp_auto(problem: ob.Problem, blind: bool = False) -> ob.Image:
    """Chroma guided by lightness, with clipped samples imputed. Nothing to tune.

    With `blind`, it ignores the stated noise and estimates its kind and level.
    """
    sigma, noise = ob.estimate_noise(problem.observed) if blind else (problem.sigma, problem.noise)
    return ob.solvers.auto.denoise(problem.observed, sigma / 255, noise)
