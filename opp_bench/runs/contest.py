"""One method against its strongest rival, image by image."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY


class Contest(NamedTuple):
    subject: str
    rival: str
    leads: pd.DataFrame
    """image, level, and the subject's `lead` in the selecting score; the largest first."""


def by_merit(run: Results) -> list[str]:
    """The methods with results, the best first, by the selecting score over all levels."""
    summary, score = run.summary(by=""), run.scores[run.experiment["metric"]]
    rows = summary[(summary.metric == score.name) & (summary.method != NOISY)]
    gains = (score.sign * rows["mean"]).groupby(rows.method).mean()
    return list(gains.sort_values(ascending=False).index)


def subject_of(run: Results) -> str | None:
    """The best of the newcomers, if there are any."""
    return next((name for name in by_merit(run) if name in run.newcomers), None)


def contest(run: Results) -> Contest | None:
    """That of the best newcomer, or else of the leader. None without two methods and images."""
    if len(order := by_merit(run)) < 2 or run.distinct.image.nunique() < 2:
        return None
    subject, score = subject_of(run) or order[0], run.scores[run.experiment["metric"]]
    rival = next(name for name in order if name != subject)
    scores = run.paired_scores(by="")[score.name]
    leads = (score.sign * (scores[subject] - scores[rival])).rename_axis(["level", "image"])
    leads = leads[np.isfinite(leads)].sort_values(ascending=False, kind="stable")
    return Contest(subject, rival, leads.rename("lead").reset_index()) if len(leads) else None
