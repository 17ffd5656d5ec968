"""Means, intervals and paired tests. The unit is the image; noise seeds are averaged first."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD

SIGNIFICANCE = 0.05
FEWEST = 5
"""With fewer images there are no intervals and no verdicts."""
_MOST_EXACT = 300
SUMMARY_COLUMNS = ["method", "level", "metric", "mean", "std", "n", "ci_low", "ci_high"]
_COMPARISON_COLUMNS = "a b level metric difference ci_low ci_high wins losses ties n p"

Pair = tuple[str, str, float, str]
"""Two methods, a level and a metric."""


def interval(values: ArrayLike) -> NDArray[Any]:
    """Student's 95% intervals for the means along the first axis; NaN from too few values."""
    samples = np.asarray(values, float)
    if (count := len(samples)) < FEWEST:
        return np.full((2, *samples.shape[1:]), np.nan)
    from scipy import stats

    with np.errstate(invalid="ignore"):
        error = samples.std(axis=0, ddof=1) / np.sqrt(count)
        # Scaled here, since SciPy gives no interval where all values are equal.
        reach = np.multiply.outer(stats.t.interval(1 - SIGNIFICANCE, count - 1), error)
        return np.asarray(samples.mean(axis=0) + reach)


def signed_rank(differences: ArrayLike) -> float:
    """The two-sided p of Wilcoxon's test, without the zeros. It is exact, also with equal ranks.

    SciPy's is not once there is a tie, so more wins could come out as less significant.
    """
    from scipy import stats

    values = np.clip(np.asarray(differences, float), -1e9, 1e9)
    values = values[values != 0]
    if len(values) > _MOST_EXACT:
        return float(stats.wilcoxon(values).pvalue)
    ranks = np.rint(2 * stats.rankdata(np.abs(values))).astype(int)
    chances = np.zeros(min(ranks[values > 0].sum(), ranks[values < 0].sum()) + 1)
    chances[0] = 1
    for rank in ranks:  # of each sum of ranks up to the one seen, as signs fall at random
        chances[rank:] += chances[:-rank]
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)


def by_unit(chosen: pd.DataFrame, metrics: list[str], unit: str = "image") -> pd.DataFrame:
    """A row for each level and image (or seed), and a column for each metric and method."""
    means = chosen.groupby(["level", unit, "column"])[metrics].agg("sum")
    counts = chosen.groupby(["level", unit, "column"]).size()
    return means.div(counts, axis=0).unstack("column")


def summarise(chosen: pd.DataFrame, columns: list[str], metrics: list[str]) -> pd.DataFrame:
    """The mean, sample standard deviation and interval of each column, level and metric."""
    rows = []
    for level, block in [] if chosen.empty else by_unit(chosen, metrics).groupby("level"):
        keys = [(metric, c) for c in columns for metric in metrics if (metric, c) in block]
        keys = [key for key in keys if block[key].notna().all()]
        scores = block[keys].to_numpy(float)
        with np.errstate(invalid="ignore"):
            spreads = scores.std(axis=0, ddof=1) if len(scores) > 1 else np.full(len(keys), np.nan)
        figures = zip(keys, scores.mean(axis=0), spreads, *interval(scores), strict=True)
        rows += [(c, level, m, mean, std, len(scores), *ci) for (m, c), mean, std, *ci in figures]
    return pd.DataFrame(rows, columns=SUMMARY_COLUMNS)


def holm(p_values: ArrayLike) -> NDArray[Any]:
    """Holm's step-down correction."""
    p = np.asarray(p_values, float)
    order, corrected = np.argsort(p), np.empty_like(p)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def differences(scores: pd.DataFrame, pairs: Iterable[Pair]) -> Iterator[tuple[Pair, NDArray[Any]]]:
    """Each pair's a − b in `by_unit`'s scores. Pairs with no image in common are left out."""
    columns = {
        (level, *column): values
        for level, block in scores.groupby(level=0)
        for column, values in zip(block.columns, block.to_numpy(float).T, strict=True)
    }
    for a, b, level, metric in pairs:
        first, second = columns.get((level, metric, a)), columns.get((level, metric, b))
        if first is not None and second is not None:
            with np.errstate(invalid="ignore"):
                gaps = np.where(first == second, 0, first - second)
            if len(gaps := gaps[~np.isnan(gaps)]):
                yield (a, b, level, metric), gaps


def compare(
    scores: pd.DataFrame, pairs: Iterable[Pair], known: Mapping[str, Score] = STANDARD
) -> pd.DataFrame:
    """For each pair: a − b with its interval, a's wins, and a Wilcoxon test.

    `p_holm` is corrected over all the rows. None of it allows for the luck of tuning.
    """
    rows = []
    for pair, gaps in differences(scores, pairs):
        gain = known[pair[3]].sign * gaps
        tally = [int(each.sum()) for each in (gain > 0, gain < 0, gain == 0)]
        with np.errstate(invalid="ignore"):
            rows.append((*pair, gaps.mean(), *interval(gaps), *tally, len(gain), signed_rank(gain)))
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS.split())
    return table.assign(p_holm=holm(table.p))


def winner(row: Any) -> str | None:
    """Of a row of `compare`: the method that is significantly better, if one is."""
    leads = STANDARD[row.metric].sign * row.difference > 0
    if not row.p_holm < SIGNIFICANCE or leads != (row.wins > row.losses):
        return None
    return str(row.a if row.wins > row.losses else row.b)
