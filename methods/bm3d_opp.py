import opp_bench as ob
from opp_bench.problems.estimate import true_sigmas
from opp_bench.solvers.bm3d.engines import ENGINES, Engine, denoise
from opp_bench.solvers.parameters import Positive


@ob.method(
    "bm3d-opp",
    label="BM3D-opp",
    tasks=["denoise"],
    engines=ENGINES,
    citation="Dabov, Foi, Katkovnik and Egiazarian, 2007",
)
def bm3d_opp(problem: ob.Problem, engine: Engine = "native", scale: Positive = 1.0) -> ob.Image:
    """Colour BM3D, told the true noise level of each opponent channel, times `scale`."""
    first, second, third = true_sigmas(problem.observed, problem.sigma, problem.noise)
    return denoise(problem.observed, (scale * first, scale * second, scale * third), engine)
