"""Deciding whether a trial that was solved again may stand for the stored one."""

import math
import warnings
from typing import Any

from opp_bench.execution.batch import OK, Outcome
from opp_bench.runs.earlier_releases import allowed_drift, why_unchecked
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed

SAME_PSNR = 0.005
"""A repeated trial within this many dB of the stored one counts as the same result."""
OTHER_STOPS = "the solvers now stop at other points"


class Repeats:
    """The comparison of new solves with a run's stored trials, by their PSNR."""

    def __init__(self, run: Results) -> None:
        self._run = run
        self._drifts: dict[str, float] = {}

    def accepts(self, trial: Any, now: Outcome) -> bool:
        """Tell whether `now` is the trial's result, but for the drift that its revision allows."""
        if now.status != OK or (psnr := now.scores(["psnr"])[0]) is None:
            return False
        if math.isclose(psnr, trial.psnr, abs_tol=SAME_PSNR):
            return True
        drift = abs(psnr - trial.psnr)
        if now.is_convex is None or drift > allowed_drift(self._run, trial.method):
            return False
        self._drifts[trial.method] = max(drift, self._drifts.get(trial.method, 0))
        return True

    def cause(self, trial: Any, now: Outcome, otherwise: str) -> str:
        """Return a clause on why a result is not accepted. It is `otherwise` if that is unknown."""
        reason = why_unchecked(self._run, trial, now.is_convex)
        return f"since {reason}" if reason else otherwise

    def warn(self, subject: str) -> str:
        """Warn if any accepted solve has drifted, and return the warning or an empty text.

        `subject` names what was made from the solves, such as "The pictures".
        """
        if not self._drifts:
            return ""
        text = (
            f"{subject} of {listed(self._drifts, 20)} are from solves that differ from the stored "
            f"ones by up to {max(self._drifts.values()):.3f} dB, since {OTHER_STOPS}."
        )
        warnings.warn(text, stacklevel=3)
        return text
