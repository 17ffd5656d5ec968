import math

import opp_bench as ob

CITATION = "Dabov, Foi, Katkovnik and Egiazarian, 2007"


@ob.method(
    "bm3d", label="BM3D", tasks=["denoise"], engines=ob.solvers.bm3d.ENGINES, citation=CITATION
)
def bm3d(
    problem: ob.Problem, engine: ob.solvers.bm3d.Engine = "reference", scale: ob.Positive = 1.0
) -> ob.Image:
    """Colour BM3D, told that every channel has the noise level scale·σ."""
    # A grey image's one noise sample lies wholly on o₁, where it is √3 times as large.
    level = max(problem.noise.opponent_sigmas(problem.sigma))
    return ob.solvers.bm3d.denoise(problem.observed, (scale * level,) * 3, engine)


@ob.method(
    "bm3ds", label="BM3DS", tasks=["denoise"], engines=ob.solvers.bm3d.ENGINES, citation=CITATION
)
def bm3ds(problem: ob.Problem, engine: ob.solvers.bm3d.Engine = "reference") -> ob.Image:
    """Colour BM3D, told σ·√(2/3): what opponent noise leaves on each of R, G and B."""
    level = problem.sigma * math.sqrt(3 if problem.noise.grey else 2 / 3)
    return ob.solvers.bm3d.denoise(problem.observed, (level,) * 3, engine)
