import opp_bench as ob


@ob.method(
    "opp11",
    label="OPP¹₁",
    grid={"mu": {"linear": [1, 30, 5]}, "alpha": [1], "beta": [1, 2, 3, 4, 5]},
    citation="Åström and Schnörr, 2016",
    style="#0077BB D",
    # It was once `restore`'s default for these tasks, so calls that set its parameters reach it.
    priority=lambda task, noise: 0 if task == "denoise" else 1,
)
def opp11(
    problem: ob.Problem,
    mu: ob.Positive | None = None,
    alpha: ob.NonNegative = 1.0,
    beta: ob.NonNegative = 2.0,
    tolerance: ob.Positive = ob.solvers.TOLERANCE,
    max_iterations: ob.Count = ob.solvers.MAX_ITERATIONS,
    callback: ob.Callback = None,
) -> ob.Solution:
    """Convex double-opponent TV.

    It minimises mu/2 ‖Ku − g‖² + alpha Σᵢ TV(uᵢ) + beta Σᵢ TV((C₁u)ᵢ), with isotropic TV. Here g is
    the observed image, K the forward operator, and C₁u = (R − G, G − B, B − R). A smaller `mu`
    smooths more; by default it follows σ and the task. A larger `beta` smooths the colour more.

    Åström and Schnörr, "A Geometric Approach to Color Image Regularization", 2016.
    """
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
