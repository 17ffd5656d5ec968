"""Telling whether rounding alone explains why a stored trial is not reproduced.

Another processor sums in another order, and so rounds differently. Most methods damp such errors,
but one that is not convex, or that matches blocks, can amplify them. To measure how much, the trial
is solved again from inputs that differ in the last bit of single precision.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opp_bench.execution.batch import OK, Outcome
from opp_bench.execution.executor import Executor, Request
from opp_bench.experiment.plan import Plan
from opp_bench.plugins.sweep import cache_key

AMPLIFIED_ROUNDING = "processors round differently, and the solve amplifies that"
_MOST_DB = 0.5
"""No larger change of PSNR is put down to rounding."""
_ROUNDS = (1 + float(np.finfo(np.float32).eps) * np.linspace(-1, 1, 32)).reshape(4, 8).T.tolist()
"""The factors for the input, in eight rounds of four solves."""


def _values(outcomes: Sequence[Outcome], score: str) -> list[Any]:
    return [each.scores([score])[0] for each in outcomes]


def _solved(executor: Executor, request: Request, factors: Sequence[float]) -> list[Outcome]:
    """Return the trial's outcome for each of these factors on its input, unless it fails."""
    case, (setting,) = request
    cases = [case._replace(factor=each, key=cache_key(case.key, each)) for each in factors]
    executor.complete((each, [setting]) for each in cases)
    outcomes = [executor.outcomes[each.key][setting.key] for each in cases]
    return [each for each in outcomes if each.status == OK]


class Rounding:
    """The test of whether a stored trial lies within the spread that rounding gives its solve.

    Args:
        tolerances: For each score, the largest difference that counts as none.
        how: Options for `Executor`, such as `jobs` and `timeout`.
    """

    def __init__(self, tolerances: Mapping[str, float], how: Mapping[str, Any]) -> None:
        self._tolerances = tolerances
        self._how: dict[str, Any] = {**how, "cache": "bypass", "quiet": True}
        self._changed: set[str] = set()
        """The methods with a trial that differs for another reason. They are not tested again."""

    def explains(self, stored: Outcome, now: Outcome, plan: Plan, request: Request) -> bool:
        """Tell whether rounding can turn `now`, the outcome of `request`, into `stored`.

        The scores in `stored.further` are compared, and whether it converged if that is known.
        """
        (setting,) = request[1]
        if setting.file or setting.method in self._changed or not stored.status == now.status == OK:
            return False
        if not np.ptp(_values([stored, now], "psnr")) <= _MOST_DB:
            return False
        with Executor(plan, **self._how) as executor:
            if self._is_in_spread(stored, now, executor, request):
                return True
        self._changed.add(setting.method)
        return False

    def _is_in_spread(
        self, stored: Outcome, now: Outcome, executor: Executor, request: Request
    ) -> bool:
        """Solve from perturbed inputs until the scores cover `stored`, or prove to be stable."""
        found = _solved(executor, request, [1.0])
        if _values(found, "psnr") != _values([now], "psnr"):
            return False  # the method is random, so its spread does not come from rounding
        for factors in _ROUNDS:
            found += _solved(executor, request, factors)
            if self._covers(found, stored):
                return True
            if np.ptp(_values(found, "psnr")) < self._tolerances["psnr"] / 10:
                break
        return False

    def _covers(self, found: Sequence[Outcome], stored: Outcome) -> bool:
        """Tell whether each stored score is in the range found, widened by half at each end."""
        for name, value in stored.further.items():
            low, high = min(values := _values(found, name)), max(values)
            slack = (high - low) / 2 + self._tolerances[name]
            if not low - slack <= value <= high + slack:
                return False
        return stored.converged in (None, *(each.converged for each in found))
