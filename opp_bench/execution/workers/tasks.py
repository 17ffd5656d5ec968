"""What a worker asks of a plug-in: to solve, to score or to degrade.

Each task is called with the plug-in's declaration and with its input, after any arguments that the
worker has bound with `functools.partial`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from opp_bench.execution.batch import Batch, Point
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import Metric
from opp_bench.metrics.shared_work import read_only
from opp_bench.plugins.method import Method
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.parameters import Params

Task = Callable[[Any, Any], Any]
Solved = tuple[Solution, tuple[Point, ...], str]
"""A solution, its trace, and the formula of the energy if the method is a regularizer."""


def solve(params: Params, method: Method, problem: Problem) -> Solved:
    """Return the method's solution, with an empty trace. Writing the formula is not timed."""
    stated: list[Any] = []
    solution, formula = method(problem, params, stated=stated), ""
    for energy in stated:
        # A user's own norm or map may not lend itself to a formula, which must not fail the trial.
        with clock.running(), suppress(Exception):
            formula = str(energy)
    return solution, (), formula


def score(metric: Metric, pair: tuple[Image, Image]) -> float:
    """Return the score of the second image against the first."""
    return metric(*map(read_only, pair))


def degrade(batch: Batch, _: object, images: tuple[Image, ...]) -> tuple[Problem, Image]:
    """Return the batch's problem, and the picture of it that the row `noisy` scores."""
    case = batch.checksum, batch.sigma, batch.seed
    problem = batch.degradation.problem(images[0], *case, *images[1:])
    if batch.factor != 1:
        # White stays white, since a method may recognise clipped samples by that value.
        observed = problem.observed
        problem = replace(problem, observed=np.where(observed == 1, 1, batch.factor * observed))
    return problem, problem.operator.shown(problem.observed)
