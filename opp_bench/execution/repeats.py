"""Deciding whether a trial that was solved again may stand for the stored one."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from opp_bench.execution.batch import OK, Outcome
from opp_bench.execution.executor import Request
from opp_bench.execution.rounding import AMPLIFIED_ROUNDING, Rounding
from opp_bench.experiment.plan import Plan
from opp_bench.runs.earlier_releases import allowed_drift, why_unchecked
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed

Repeat = tuple[Any, Request]
"""A row of `trials`, and the request that computes it."""
SAME_PSNR = 0.005
"""A repeated trial within this many dB of the stored one counts as the same result."""
OTHER_STOPS = "the solvers now stop at other points"


class Repeats:
    """The comparison of new solves with a run's stored trials, by their PSNR.

    `how` has the `Executor`'s options for any further solves that the comparison needs.
    """

    def __init__(self, run: Results, how: Mapping[str, Any] = {}) -> None:
        self._run, self._rounding = run, Rounding({"psnr": SAME_PSNR}, how)
        self._drifts: dict[str, dict[str, float]] = {}
        """The largest accepted change of each method's PSNR, by its cause."""

    def accepts(self, plan: Plan, repeat: Repeat, now: Outcome) -> bool:
        """Tell whether `now` is the trial's result, up to rounding or a solver revision's drift."""
        if now.status != OK or (psnr := now.scores(["psnr"])[0]) is None:
            return False
        is_same = math.isclose(psnr, repeat[0].psnr, abs_tol=SAME_PSNR)
        return is_same or bool(self.harmless_cause(plan, repeat, now))

    def harmless_cause(self, plan: Plan, repeat: Repeat, now: Outcome) -> str:
        """Return the cause of a changed PSNR if it is rounding or a revision's drift, or ""."""
        trial, request = repeat
        drift = abs(now.scores(["psnr"])[0] - trial.psnr)
        if now.is_convex is not None and drift <= allowed_drift(self._run, trial.method):
            cause = OTHER_STOPS
        elif self._rounding.explains(Outcome(further={"psnr": trial.psnr}), now, plan, request):
            cause = AMPLIFIED_ROUNDING
        else:
            return ""
        drifts = self._drifts.setdefault(cause, {})
        drifts[trial.method] = max(drift, drifts.get(trial.method, 0))
        return cause

    def cause(self, trial: Any, now: Outcome, otherwise: str) -> str:
        """Return a clause on why a result is not accepted. It is `otherwise` if that is unknown."""
        reason = why_unchecked(self._run, trial, now.is_convex)
        return f"since {reason}" if reason else otherwise

    def warn(self, subject: str) -> str:
        """Warn if any accepted solve has drifted, and return the warning or an empty text.

        `subject` names what was made from the solves, such as "The pictures".
        """
        text = " ".join(
            f"{subject} of {listed(drifts, 20)} are from solves that differ from the stored "
            f"ones by up to {max(drifts.values()):.3f} dB, since {cause}."
            for cause, drifts in self._drifts.items()
        )
        if text:
            warnings.warn(text, stacklevel=3)
        return text
