"""Means, intervals and paired tests. The unit is the image; noise seeds are averaged first."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from opp_bench.analysis.selection import METRICS, sign

LEVEL = 0.05
_RESAMPLES = 4000
SUMMARY_COLUMNS = ["method", "sigma", "metric", "mean", "std", "n", "ci_low", "ci_high"]
_COMPARISON_COLUMNS = "a b sigma metric difference ci_low ci_high wins losses ties n p"


def interval(values: ArrayLike) -> NDArray[Any]:
    """Seeded 95% percentile bootstrap intervals for the means along the first axis.

    One resampling serves all columns; SciPy's `bootstrap` costs more to import than this to run.
    """
    samples = np.asarray(values, float)
    count = len(samples)
    if count < 2:
        return np.full((2, *samples.shape[1:]), np.nan)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    with np.errstate(invalid="ignore"):
        bounds = np.quantile(draws @ samples / count, [LEVEL / 2, 1 - LEVEL / 2], axis=0)
    return np.where(np.isfinite(samples).all(axis=0), bounds, np.nan)


def by_unit(chosen: pd.DataFrame, unit: str = "image") -> pd.DataFrame:
    """Scores with a row for each σ and image (or seed), and a column for each metric and method."""
    means = chosen.groupby(["sigma", unit, "column"])[list(METRICS)].agg("sum")
    counts = chosen.groupby(["sigma", unit, "column"]).size()
    return means.div(counts, axis=0).unstack("column")


def summarise(chosen: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The mean, sample standard deviation and interval of each column, σ and metric."""
    rows = []
    for sigma, block in [] if chosen.empty else by_unit(chosen).groupby("sigma"):
        keys = [(metric, c) for c in columns for metric in METRICS if (metric, c) in block]
        keys = [key for key in keys if block[key].notna().all()]
        scores = block[keys].to_numpy(float)
        with np.errstate(invalid="ignore"):
            spreads = scores.std(axis=0, ddof=1) if len(scores) > 1 else np.full(len(keys), np.nan)
        figures = zip(keys, scores.mean(axis=0), spreads, *interval(scores), strict=True)
        rows += [(c, sigma, m, mean, std, len(scores), *ci) for (m, c), mean, std, *ci in figures]
    return pd.DataFrame(rows, columns=SUMMARY_COLUMNS)


def holm(p_values: ArrayLike) -> NDArray[Any]:
    """Holm's step-down correction."""
    p = np.asarray(p_values, float)
    order, corrected = np.argsort(p), np.empty_like(p)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def compare(scores: pd.DataFrame, pairs: Iterable[tuple[str, str, float, str]]) -> pd.DataFrame:
    """For each (a, b, σ, metric) in `by_unit`'s scores: a − b, a's wins, and a Wilcoxon test.

    `p_holm` is corrected over all the rows. Pairs with no image in common are left out.
    """
    from scipy.stats import wilcoxon

    rows = []
    for a, b, sigma, metric in pairs:
        if not ({(metric, a), (metric, b)} <= set(scores.columns) and sigma in scores.index):
            continue
        first, second = scores.loc[sigma][[(metric, a), (metric, b)]].dropna().to_numpy(float).T
        if not len(first):
            continue
        with np.errstate(invalid="ignore"):
            difference = np.where(first == second, 0, first - second)
            mean = difference.mean()
        gain = sign(metric) * difference
        tally = [int(each.sum()) for each in (gain > 0, gain < 0, gain == 0)]
        p = wilcoxon(np.clip(gain, -1e9, 1e9)).pvalue if gain.any() else 1.0
        rows.append((a, b, sigma, metric, mean, *interval(difference), *tally, len(gain), p))
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS.split())
    return table.assign(p_holm=holm(table.p))


def winner(row: Any) -> str | None:
    """Of a row of `compare`: the method that is significantly better, if one is."""
    if not row.p_holm < LEVEL or (sign(row.metric) * row.difference > 0) != (row.wins > row.losses):
        return None
    return str(row.a if row.wins > row.losses else row.b)
