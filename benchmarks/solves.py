"""Timed solves. As a program, it serves them from whichever release is on the path."""

import pickle
import sys
import time
from typing import Any, NamedTuple

import opp_bench as ob
from benchmarks.energies import ENERGIES


class Solve(NamedTuple):
    name: str
    """One of the energies, or else a method."""
    observed: Any
    sigma: float
    params: dict[str, Any]
    kernel: Any = None
    is_energy: bool = False


def timed(*fields: Any) -> tuple[Any, float]:
    """The result and the seconds."""
    from opp_bench.harness.restore import solve_with  # the name that every release has
    from opp_bench.solvers.threads import thread_limit

    job = Solve(*fields)
    blur: dict[str, Any] = {} if job.kernel is None else {"operator": ob.Blur(job.kernel)}
    problem = ob.Problem(job.observed, job.sigma, **blur)
    with thread_limit(1):
        start = time.perf_counter()
        if job.is_energy:
            solution = ob.solve(problem, ENERGIES[job.name], **job.params)
        else:
            solution = solve_with(job.name, problem, job.params)
        return solution.image, time.perf_counter() - start


if __name__ == "__main__":
    while request := pickle.load(sys.stdin.buffer):
        pickle.dump(timed(*request), sys.stdout.buffer)
        sys.stdout.flush()
