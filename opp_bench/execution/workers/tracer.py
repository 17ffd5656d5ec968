"""Following one trial's energy and PSNR through time."""

from dataclasses import dataclass

from opp_bench.execution.batch import Point
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.imaging.arrays import Image
from opp_bench.metrics.conventions import Conventions
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins.method import Method
from opp_bench.problems.iterate import Iterate
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.parameters import Params

_SPACING = 1.1
"""Of the iterations that are kept, so that a long solve gives few points."""


@dataclass(frozen=True, eq=False)
class Traced(Solution):
    points: tuple[Point, ...] = ()


def traced(
    clean: Image, conventions: Conventions, params: Params, method: Method, problem: Problem
) -> Traced:
    """The clock stands still while a point is taken."""
    points: list[Point] = []

    def record(step: Iterate) -> None:
        if points and step.iteration < _SPACING * points[-1].iteration:
            return
        seconds = clock.now() - start
        with clock.running():
            energy = None if step.energy is None else float(step.energy)
            points.append(Point(int(step.iteration), seconds, energy, scorer(step.image)["psnr"]))

    with clock.running():
        scorer = Scorer(clean, conventions)
    start = clock.now()
    solution = method(problem, params, record)
    return Traced(solution.image, solution.iterations, solution.converged, tuple(points))
