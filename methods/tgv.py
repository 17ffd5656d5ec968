import opp_bench as ob


@ob.method(
    "tgv",
    label="TGV",
    grid={"weight": {"linear": [1e-3, 0.25, 5]}},
    citation="Bredies, Kunisch and Pock, 2010",
    style="#999933 <",
)
def tgv(
    problem: ob.Problem,
    weight: ob.NonNegative | None = None,
    ratio: ob.Positive = 2.0,
    tolerance: ob.Positive = ob.solvers.TOLERANCE,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Second-order total generalised variation, channel by channel.

    It minimises ½‖Ku − g‖² + weight · Σᵢ minᵥ Σₓ (‖∇uᵢ − v‖₂ + ratio · ‖Ev‖_F), over the channels i
    and pixels x. Here g is the observed image, K the forward operator, and E the symmetrised
    derivative. A larger `weight` smooths more; by default it follows σ and the task. A larger
    `ratio` brings it closer to plain TV.

    Bredies, Kunisch and Pock, "Total Generalized Variation", 2010.
    """
    weight = 0.7 * ob.usual_weight(problem) if weight is None else weight
    return ob.solvers.tgv(
        problem,
        weight,
        ratio,
        tolerance=tolerance,
        max_iterations=max_iterations,
        callback=callback,
    )
