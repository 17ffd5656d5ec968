"""Time single solves. As a program, it answers pickled requests with the release on its path."""

import pickle
import sys
import time
from functools import partial
from typing import Any, NamedTuple

import opp_bench as ob

BALL = "ball"
"""The name that stands for TV within a ball around the data, stated through `ob.solve`."""


class Solve(NamedTuple):
    """A method and its problem, in plain values that every release can read."""

    method: str
    params: dict[str, Any]
    observed: Any
    sigma: float
    noise: str = "opponent"
    clip: bool = True
    operator: tuple[Any, ...] = ()
    """The name of an operator's class, and its arguments."""


def operator_of(description: tuple[Any, ...]) -> Any:
    """Return the operator that a `Solve` describes."""
    return getattr(ob, description[0])(*description[1:])


def timed(*values: Any) -> tuple[Any, float, int | None, bool | None]:
    """Run a `Solve` on one thread, and return its image, seconds, iterations and `converged`."""
    from opp_bench.harness.registry import discover  # Every release has these module paths.
    from opp_bench.solvers.threads import thread_limit

    job = Solve(*values)
    forward = {"operator": operator_of(job.operator)} if job.operator else {}
    problem = ob.Problem(job.observed, job.sigma, ob.NoiseModel(job.noise, job.clip), **forward)
    if job.method == BALL:
        energy = ob.norms.l21(ob.Differences(1)) + ob.data_terms.ball(**job.params)
        solve = partial(ob.solve, problem, energy)
    else:
        method = discover()[job.method]
        solve = partial(method, problem, method.checked_setting(job.params))
    with thread_limit(1):
        start = time.perf_counter()
        found = solve()
        return found.image, time.perf_counter() - start, found.iterations, found.converged


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while request := pickle.load(sys.stdin.buffer):
        pickle.dump(timed(*request), answers)
        answers.flush()
