"""Taking the trace of one trial: the time, energy and PSNR along its solve.

The trial is solved in three ways. The first only reads the clock, so that no time includes the
cost of recording. The second takes the energy and the PSNR. The third is the *reference run*, which
goes on for much longer, and whose last energy stands for the limit.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from opp_bench.execution.batch import Point
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.execution.workers.tasks import Solved
from opp_bench.imaging.arrays import Image
from opp_bench.metrics.conventions import Conventions
from opp_bench.metrics.scoring import Scorer
from opp_bench.metrics.standard import METRICS
from opp_bench.plugins.method import Method
from opp_bench.problems.iterate import Iterate, reporting_start
from opp_bench.problems.problem import Problem, Solution
from opp_bench.support.parameters import Params
from opp_bench.tracking.leftovers import library_settings_kept, seeded

_SPACING = 1.1
"""A trace keeps iterations that are this factor apart, so that a long solve gives few points."""
_QUICK_SECONDS = 0.5
"""A solve this quick is timed three times, since warming up or another process would show."""
_LONGER, _SHORTEST = 20, 400
"""The reference run has this many times the trial's iterations, and at least that many."""
_TIGHTEST = 1e-9
_RESTLESS, _SHARE_OF_GAP = 1e-3, 0.25
"""A reference has not settled if its error exceeds that share of itself, and of the trial's gap."""
_LIMITS = ("max_iterations", "iterations")

Solve = Callable[[Params, Callable[[Iterate], None]], Solution]


class Reference(NamedTuple):
    """The last three fields of a `Point`."""

    energy: float | None = None
    error: float | None = None
    iterations: int = 0


class _LongEnough(BaseException):
    """Ends a reference run from its callback. A method's `except Exception` does not catch it."""


def _timed(solve: Solve, params: Params) -> tuple[Solution, list[tuple[int, float]]]:
    """Return the solution, and the iteration and the seconds at each call of the callback."""
    calls: list[tuple[int, float]] = []
    start = clock.now()
    solution = solve(params, lambda step: calls.append((int(step.iteration), clock.now() - start)))
    return solution, calls


def _counted_on(iterations: list[int]) -> list[int]:
    """Return the iterations, with those of each further solve of a method added to the earlier."""
    counted, offset = [], 0
    for before, iteration in zip([0, *iterations], iterations, strict=False):
        offset += before if iteration < before else 0
        counted.append(offset + iteration)
    return counted


def _kept_calls(iterations: list[int]) -> list[int]:
    """Return which calls of the callback become points: the first, the last and spaced others."""
    kept = [0]
    for call, iteration in enumerate(iterations):
        last = iterations[kept[-1]]
        if iteration > last and (iteration >= _SPACING * last or iteration == iterations[-1]):
            kept.append(call)
    return kept


def _if_settled(reference: Reference, last: float) -> Reference:
    """Return the reference, or none if it cannot stand for the limit. `last` ends the trial."""
    energy, error = reference.energy or 0, reference.error or 0
    is_restless = error > max(_RESTLESS * abs(energy), _SHARE_OF_GAP * abs(last - energy))
    return Reference() if is_restless else reference


def _energy(step: Iterate) -> float | None:
    return None if step.energy is None or not math.isfinite(step.energy) else float(step.energy)


def _reference(solve: Solve, method: Method, params: Params, done: int) -> Reference:
    """Return the energy after a long run, and how much it still moved in that run's second half.

    The run is made long by the parameters `max_iterations`, `iterations` and `tolerance`. `done`
    is the trial's own count of iterations.
    """
    most = max(_LONGER * done, _SHORTEST)
    wishes = dict.fromkeys(_LIMITS, most) | {"tolerance": _TIGHTEST}
    longer = {name: value for name, value in wishes.items() if name in method.parameters}
    energies: dict[int, float | None] = {}

    def watch(step: Iterate) -> None:
        last = next(reversed(energies), 0)
        if step.iteration >= min(_SPACING * last, most) and step.iteration >= done / 2:
            energies[int(step.iteration)] = _energy(step)
        if step.iteration >= most:
            raise _LongEnough

    try:
        with suppress(_LongEnough):
            if longer:
                solve(params | method.checked_setting(longer), watch)
    except Exception:  # a method that refuses or fails a long run still has its trace
        return Reference()
    end = max(energies, default=0)
    # The second half starts at the last energy that was taken before the middle.
    middle = max((iteration for iteration in energies if iteration <= end / 2), default=0)
    late = [energy for iteration, energy in energies.items() if iteration >= middle]
    known = [energy for energy in late if energy is not None]
    if end <= done or len(known) < max(len(late), 2) or not known[-1]:
        return Reference()
    return Reference(known[-1], max(abs(energy - known[-1]) for energy in known), end)


def trace(
    clean: Image, conventions: Conventions, params: Params, method: Method, problem: Problem
) -> Solved:
    """Return the solution and its trace. Only one solve counts towards the trial's time limit."""

    def solve(setting: Params, callback: Callable[[Iterate], None]) -> Solution:
        # Each solve gets the same random numbers, so that it is the same solve.
        with seeded(), library_settings_kept(), reporting_start():
            return method(problem, setting, callback)

    solution, calls = _timed(solve, params)
    if not calls:
        return solution, (), ""
    if calls[-1][1] < _QUICK_SECONDS:
        again = [_timed(solve, params)[1] for _ in range(2)]
        calls = min(filter(None, [calls, *again]), key=lambda each: each[-1][1])
    reported = [iteration for iteration, _ in calls]
    iterations = _counted_on(reported)
    values: dict[int, tuple[float | None, float]] = {}
    kept, numbers = set(_kept_calls(iterations)), count()

    def measure(step: Iterate) -> None:
        if (call := next(numbers)) in kept:
            values[call] = _energy(step), METRICS["psnr"].function(*scorer.pair(step.image))

    with clock.running():
        scorer = Scorer(clean, conventions)
        solve(params, measure)
        reference, last = Reference(), values[max(values)][0] if values else None
        # Several solves in turn may have different energies, which no one reference fits.
        if last is not None and iterations == reported:
            reference = _if_settled(_reference(solve, method, params, reported[-1]), last)
    points = [
        Point(iterations[call], calls[call][1], energy, psnr, *reference)
        for call, (energy, psnr) in values.items()
    ]
    return solution, tuple(points), ""
