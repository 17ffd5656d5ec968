"""Deciding whether one method is better than another, allowing for the images and the tuning.

The gap between two methods is the mean of their paired differences in one score. Its 95% interval
allows for three things:

- the choice of scenes, through the standard error of the differences;
- the variability of tuning, through a second standard error, from how much the gap changes between
  the settings that different folds chose;
- imperfect tuning, by moving each end out by what further tuning might still change (the regret).

A score's margin is the largest gap that counts as a tie.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD
from opp_bench.runs.statistics import FEWEST, SIGNIFICANCE, Pair, Sample, holm, student_point
from opp_bench.runs.tuning import Tuning
from opp_bench.support.phrases import counted

BETTER, WORSE, SAME, UNDECIDED = "better", "worse", "same", "undecided"
_COLUMNS = "a b level metric difference n low high margin verdict needs p_verdict"
_POWER = 0.8
_MORE = np.unique([float(f"{count:.2g}") for count in np.geomspace(1, 10_000, 120).round()])
"""The numbers of further scenes that may be suggested, rounded to two digits."""


class _Gap(NamedTuple):
    """How much better method a is than b, with its uncertainty. Each field may be an array."""

    mean: Any
    spread: Any
    """The standard error from the choice of scenes, times the square root of their number."""
    margin: Any
    fold_error: Any = 0.0
    """The standard error from the different settings that the folds chose."""
    down: Any = 0.0
    """How far perfect tuning of both methods might lower the mean."""
    up: Any = 0.0
    """How far perfect tuning of both methods might raise the mean."""

    @property
    def lead(self) -> Any:
        """The gap in the mean, minus what further tuning might still gain the loser.

        In a score that was not tuned for, what the winner might lose is subtracted too.
        """
        return np.where(self.mean > 0, self.mean - self.down, -self.mean - self.up)

    def error(self, count: Any) -> Any:
        """Return the standard error of the mean if there were `count` scenes."""
        return np.hypot(self.spread / np.sqrt(count), self.fold_error)

    def bounds(self, count: Any, errors: Any) -> tuple[Any, Any]:
        """Return the interval that spans `errors` standard errors each way, plus the regrets."""
        reach = errors * self.error(count)
        return self.mean - reach - self.down, self.mean + reach + self.up

    def is_within_margin(self, count: Any, errors: Any) -> Any:
        low, high = self.bounds(count, errors)
        return (low >= -self.margin) & (high <= self.margin)


def _gap(gains: Sample, a: Tuning, b: Tuning, column: int, margin: float) -> _Gap:
    mean = gains.mean
    spread = gains.error * gains.scenes**0.5 if gains.scenes > 1 and math.isfinite(mean) else 0.0
    # The difference is taken fold by fold: both were tuned on the same images, so much cancels.
    sides = [side * t.by_fold[:, column] for side, t in ((1, a), (-1, b)) if t.by_fold is not None]
    fold_error = np.sum(sides, axis=0).std(ddof=1) / math.sqrt(len(sides[0])) if sides else 0.0
    down, up = (a.fall + b.rise)[column], (a.rise + b.fall)[column]
    return _Gap(mean, spread, margin, fold_error, down, up)


class _Planner:
    """A power analysis: how many more scenes would decide a gap with a probability of 80%.

    It assumes that the gap and its spread stay as they are. `count` is the present number of
    scenes, and `tests` the number of comparisons that share the significance level.
    """

    def __init__(self, count: int, tests: int) -> None:
        from scipy.special import ndtri

        self._more = np.r_[0, _MORE][count + np.r_[0, _MORE] >= FEWEST]
        self._counts = count + self._more
        reserve = ndtri(_POWER) * (self._more > 0)
        self._for_a_lead = student_point(self._counts - 1, SIGNIFICANCE / 2 / tests) + reserve
        self._for_a_tie = student_point(self._counts - 1) + reserve

    def more(self, gap: _Gap) -> int | None:
        """Return how many more scenes would decide the gap, or None if 10,000 would not."""
        leads = gap.lead > np.maximum(gap.margin, self._for_a_lead * gap.error(self._counts))
        decided = leads | gap.is_within_margin(self._counts, self._for_a_tie)
        return int(self._more[decided.argmax()]) if decided.any() else None


def _remedy(gap: _Gap, sides: dict[str, Tuning], column: int, called: Callable[[str], str]) -> str:
    """Return the advice that would remove the largest part of the uncertainty from tuning."""
    behind = list(sides)[int(gap.mean > 0)]
    # A lead is in doubt if the loser might gain or the winner lose; a tie, if either might gain.
    rises = {
        name: (t.rise if name == behind or abs(gap.mean) <= gap.margin else t.fall)[column]
        for name, t in sides.items()
    }
    if 2 * gap.fold_error > rises[name := max(rises, key=rises.__getitem__)]:
        return "more tuning images"
    return f"{'a larger budget' if sides[name].is_search else 'a finer grid'} for {called(name)}"


def _needs(gap: _Gap, count: int, planner: _Planner, remedy: str, unit: str) -> str:
    """Return a phrase that says what would settle an undecided comparison."""
    more = f"more {unit}"
    if count < FEWEST:
        return f"at least {counted(FEWEST - count, more)}"
    as_tuned, if_perfect = planner.more(gap), planner.more(_Gap(*gap[:3]))
    if if_perfect is None and as_tuned is None:
        is_tuned = gap.down + gap.up + 2 * gap.fold_error <= gap.margin / 2
        return "another margin, since the gap is as large as this one" if is_tuned else remedy
    if as_tuned is None:
        return remedy + (f" and about {counted(if_perfect, more)}" if if_perfect else "")
    about = f"about {counted(max(as_tuned, 1), more)}"
    return f"{about}, or {remedy}" if if_perfect == 0 and as_tuned else about


def decide(
    differences: Iterable[tuple[Pair, Sample]],
    tunings: Mapping[tuple[str, float], Tuning],
    margins: Mapping[str, float],
    unit: str = "image",
    known: Mapping[str, Score] = STANDARD,
    called: Callable[[str], str] = str,
) -> pd.DataFrame:
    """Return a table with a verdict on method a for each pair, and what an undecided one needs.

    The verdict is `better` or `worse` if the gap in the mean, minus what further tuning might still
    gain the loser, exceeds the margin and passes Student's two-sided t-test at 5%. Holm's
    correction is applied over all rows of those two methods. Otherwise the verdict is `same` if the
    whole 95% interval lies within ± the margin, and `undecided` if it does not. The column
    `p_verdict` is that corrected p-value, or NaN with too few scenes.

    Args:
        differences: Each pair with its differences a − b, averaged within scenes.
        tunings: The uncertainty of tuning by method and level. A method that is absent has none.
        margins: The largest gap that counts as a tie, for each score.
        unit: The word for what is counted in `needs`: image, scene or seed.
        known: The scores by name, in the order of the arrays in `tunings`.
        called: A function that returns what `needs` calls a method.
    """
    from scipy.special import stdtr

    nothing = np.zeros(len(known))
    heads, gaps, sides, untuned = [], [], [], Tuning(1, False, nothing, nothing)
    freedoms = []
    columns = {name: index for index, name in enumerate(known)}
    for (a, b, level, metric), sample in differences:
        first, second = (tunings.get((name, level), untuned) for name in (a, b))
        sides.append({a: first, b: second})
        gains = sample._replace(means=known[metric].sign * sample.means)
        with np.errstate(invalid="ignore"):
            gaps.append(_gap(gains, first, second, columns[metric], margins[metric]))
        heads.append((a, b, level, metric, known[metric].sign * gaps[-1].mean, sample.scenes))
        freedoms.append(sample.freedom)
    table = pd.DataFrame(heads, columns=_COLUMNS.split()[:6])
    if table.empty:
        return table.reindex(columns=_COLUMNS.split())
    gap, count = _Gap(*np.array(gaps, float).T), table.n.to_numpy()
    errors = student_point(freedoms)
    with np.errstate(invalid="ignore", divide="ignore"):
        p = pd.Series(2 * stdtr(freedoms, -gap.lead / gap.error(count))).fillna(1).clip(upper=1)
        by_pair = p.groupby([table.a, table.b])
        adjusted, tests = p.to_numpy(copy=True), np.zeros(len(p), int)
        for rows in by_pair.indices.values():
            adjusted[rows], tests[rows] = holm(adjusted[rows]), len(rows)
        corrected = pd.Series(adjusted).where(count >= FEWEST)
        leads = (gap.lead > gap.margin) & (corrected < SIGNIFICANCE)
        low, high = np.sort(
            np.array([known[name].sign for name in table.metric]) * gap.bounds(count, errors),
            axis=0,
        )
        outcomes = [leads & (gap.mean > 0), leads, gap.is_within_margin(count, errors)]
    verdicts, needs = np.select(outcomes, [BETTER, WORSE, SAME], UNDECIDED), [""] * len(table)
    planners = {}
    for row in np.flatnonzero(verdicts == UNDECIDED):
        if (key := (count[row], tests[row])) not in planners:
            planners[key] = _Planner(*key)
        remedy = _remedy(gaps[row], sides[row], columns[heads[row][3]], called)
        needs[row] = _needs(gaps[row], int(count[row]), planners[key], remedy, unit)
    return table.assign(
        low=low, high=high, margin=gap.margin, verdict=verdicts, needs=needs, p_verdict=corrected
    )


def rank(means: pd.DataFrame, judged: pd.DataFrame, metric: Score) -> pd.DataFrame:
    """Return the table of `Run.ranking`: the methods at each level, best first, with ties marked.

    Args:
        means: The rows of a summary for one score.
        judged: The rows from `decide` for that score, for all ordered pairs of methods.
        metric: That score.
    """
    verdicts = {(row.a, row.b, row.level): row.verdict for row in judged.itertuples()}
    rows = []
    for level, block in means.groupby("level"):
        first, place = "", 0
        ordered = block.sort_values("mean", ascending=metric.sign < 0, kind="stable")
        for index, row in enumerate(ordered.itertuples()):
            tie = verdicts.get((first, row.method, level), UNDECIDED)
            if not index or tie == BETTER:
                first, place, tie = row.method, index + 1, ""
            rows.append(
                (level, place, row.method, row.mean, tie if tie in ("", SAME) else UNDECIDED)
            )
    return pd.DataFrame(rows, columns=["level", "rank", "method", "mean", "tie"])
