"""Means, confidence intervals and paired tests of the scores.

An image's scores are first averaged over the noise seeds. Means are then taken over images, but the
independent unit is the scene: a group of related images, such as crops of one photograph. A level
is one σ of one variant of the problem, and methods are compared within a level.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD

SIGNIFICANCE = 0.05
FEWEST = 5
"""The fewest scenes for which intervals and verdicts are given."""
_MOST_EXACT = 300
"""The most differences for which Wilcoxon's test is exact."""
SUMMARY_COLUMNS = ["method", "level", "metric", "mean", "std", "n", "ci_low", "ci_high"]
_COMPARISON_COLUMNS = "a b level metric difference ci_low ci_high wins losses ties n p"

Pair = tuple[str, str, float, str]
"""One comparison: the methods a and b, the level, and the name of the score."""


SceneOf = Mapping[str, str]
"""The scene of each image that shares one with another. Any other image is its own scene."""


@lru_cache(maxsize=256)
def _degrees_of_freedom(sizes: tuple[int, ...]) -> float:
    """Return Satterthwaite's degrees of freedom for the variance in `Sample.error`.

    They are worked out as if the images were independent. With each scene's share w of the images
    and b = w / (1 − w), they are 1 / (Σw² + (Σwb)² − Σ(wb)²). For scenes of equal size that is
    their number minus one, and it falls as one scene comes to dominate.
    """
    if len(set(sizes)) == 1:
        return len(sizes) - 1
    shares = np.array(sizes) / sum(sizes)
    products = shares**2 / (1 - shares)
    return float(1 / (shares @ shares + products.sum() ** 2 - products @ products))


def student_point(freedom: ArrayLike, tail: float = SIGNIFICANCE / 2) -> Any:
    """Return the value that Student's t exceeds with the probability `tail`."""
    from scipy.special import stdtrit  # `scipy.stats` takes several times as long to import

    return -stdtrit(freedom, tail)


class Sample(NamedTuple):
    """One value for each image, such as a score or a difference, averaged within each scene."""

    means: NDArray[Any]
    """The mean of each scene. There may be a column for each score."""
    sizes: NDArray[Any]
    """The number of images in each scene."""

    @classmethod
    def of(cls, values: ArrayLike, scenes: ArrayLike | None = None) -> "Sample":
        """Return the sample of `values`, with their rows grouped by the labels in `scenes`.

        Without labels, each row is its own scene.
        """
        samples = np.asarray(values, float)
        if scenes is None:
            return cls(samples, np.ones(len(samples), int))
        _, places, sizes = np.unique(scenes, return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), *samples.shape[1:]))
        with np.errstate(invalid="ignore"):
            np.add.at(sums, places, samples)
        return cls((sums.T / sizes).T, sizes)

    @property
    def scenes(self) -> int:
        return len(self.sizes)

    @property
    def mean(self) -> Any:
        """The mean over the images."""
        with np.errstate(invalid="ignore"):
            return (self.means.T * self.sizes).T.sum(axis=0) / self.sizes.sum()

    @property
    def error(self) -> Any:
        """The cluster-robust standard error of `mean`, with scenes as the clusters.

        Its square is Σ w²·(m − mean)² / (1 − w), summed over scenes, where m is a scene's mean and
        w its share of the images. With one image in each scene it is the usual standard error.

        This is the estimator CR2 of Bell and McCaffrey, "Bias reduction in standard errors for
        linear regression with multi-stage samples", Survey Methodology 28, 2002.
        """
        shares = self.sizes / self.sizes.sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(shares**2 / (1 - shares) @ np.square(self.means - self.mean))

    @property
    def freedom(self) -> float:
        """The degrees of freedom of `error`, or NaN with too few scenes for an interval."""
        return _degrees_of_freedom(tuple(self.sizes.tolist())) if self.scenes >= FEWEST else np.nan

    def interval(self) -> NDArray[Any]:
        """Return the two ends of Student's 95% interval for `mean`, or NaN with too few scenes."""
        if self.scenes < FEWEST:
            return np.full((2, *self.means.shape[1:]), np.nan)
        reach = np.multiply.outer(np.array([-1, 1]) * student_point(self.freedom), self.error)
        with np.errstate(invalid="ignore"):
            return np.asarray(self.mean + reach)


def _scene_numbers(block: pd.DataFrame, scenes: SceneOf | None) -> NDArray[Any] | None:
    images = block.index.get_level_values(1)
    return pd.factorize(images.map(lambda name: scenes.get(name, name)))[0] if scenes else None


def signed_rank(differences: ArrayLike) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test on paired differences.

    Differences of zero are dropped. For up to 300 others the p-value is exact, even with tied
    ranks. SciPy's is not exact once there is a tie, so more wins could come out as less
    significant. For more than 300, SciPy's normal approximation is used.

    The test is from Wilcoxon, "Individual comparisons by ranking methods", Biometrics Bulletin 1,
    1945.
    """
    values = np.clip(np.asarray(differences, float), -1e9, 1e9)
    values = values[values != 0]
    if len(values) > _MOST_EXACT:
        from scipy.stats import wilcoxon

        return float(wilcoxon(values).pvalue)
    sizes = np.abs(values)
    ordered = np.sort(sizes)
    ranks = ordered.searchsorted(sizes, "left") + ordered.searchsorted(sizes, "right") + 1
    chances = np.zeros(min(ranks[values > 0].sum(), ranks[values < 0].sum()) + 1)
    chances[0] = 1
    # `chances[k]` becomes the probability of a rank sum of k under random signs, for each k up to
    # the observed sum. The ranks are doubled, so that those of ties are whole numbers too.
    for rank in ranks:
        chances[rank:] += chances[:-rank]
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)


def by_unit(chosen: pd.DataFrame, metrics: list[str], unit: str = "image") -> pd.DataFrame:
    """Return the mean scores of the `chosen` trials for each level and image.

    The table has a row for each level and image, or each level and seed if `unit` is "seed". It has
    a column for each of the `metrics` and each method.
    """
    means = chosen.groupby(["level", unit, "column"])[metrics].agg("sum")
    counts = chosen.groupby(["level", unit, "column"]).size()
    return means.div(counts, axis=0).unstack("column")


def summarise(
    chosen: pd.DataFrame, columns: list[str], metrics: list[str], scenes: SceneOf | None = None
) -> pd.DataFrame:
    """Return the mean, sample standard deviation and 95% interval for each method, level and score.

    In the table, `n` counts the scenes. If any scene has several images, a last column `images`
    counts those.

    Args:
        chosen: The selected trials.
        columns: The methods, as `selection.with_columns` names them.
        metrics: The names of the scores.
        scenes: The scene of each image that shares one.
    """
    rows = []
    for level, block in [] if chosen.empty else by_unit(chosen, metrics).groupby("level"):
        keys = [(metric, c) for c in columns for metric in metrics if (metric, c) in block]
        keys = [key for key in keys if block[key].notna().all()]
        scores = block[keys].to_numpy(float)
        with np.errstate(invalid="ignore"):
            spreads = scores.std(axis=0, ddof=1) if len(scores) > 1 else np.full(len(keys), np.nan)
        sample = Sample.of(scores, _scene_numbers(block, scenes))
        figures = zip(keys, scores.mean(axis=0), spreads, *sample.interval(), strict=True)
        rows += [
            (column, level, metric, mean, std, sample.scenes, *ends, len(scores))
            for (metric, column), mean, std, *ends in figures
        ]
    table = pd.DataFrame(rows, columns=[*SUMMARY_COLUMNS, "images"])
    return table if scenes else table[SUMMARY_COLUMNS]


def holm(p_values: ArrayLike) -> NDArray[Any]:
    """Return the p-values adjusted for multiple testing by Holm's step-down method.

    Of m p-values, the i-th smallest is multiplied by m − i + 1. The products are then made
    non-decreasing and capped at 1. See Holm, "A simple sequentially rejective multiple test
    procedure", Scandinavian Journal of Statistics 6, 1979.
    """
    p = np.asarray(p_values, float)
    order, corrected = np.argsort(p), np.empty_like(p)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def samples(
    scores: pd.DataFrame, pairs: Iterable[Pair], scenes: SceneOf | None = None
) -> Iterator[tuple[Pair, Sample]]:
    """Yield each pair with its differences a − b, averaged within scenes.

    `scores` is a table from `by_unit`. A pair whose methods have no image in common is left out.
    """
    blocks = dict(list(scores.groupby(level=0)))
    numbers = {level: _scene_numbers(block, scenes) for level, block in blocks.items()}
    columns = {
        (level, *column): values
        for level, block in blocks.items()
        for column, values in zip(block.columns, block.to_numpy(float).T, strict=True)
    }
    for a, b, level, metric in pairs:
        first, second = columns.get((level, metric, a)), columns.get((level, metric, b))
        if first is not None and second is not None:
            with np.errstate(invalid="ignore"):
                gaps = np.where(first == second, 0, first - second)
            if (common := ~np.isnan(gaps)).any():
                own = numbers[level]
                sample = Sample.of(gaps[common], None if own is None else own[common])
                yield (a, b, level, metric), sample


def compare(
    scores: pd.DataFrame,
    pairs: Iterable[Pair],
    known: Mapping[str, Score] = STANDARD,
    scenes: SceneOf | None = None,
) -> pd.DataFrame:
    """Return a table with a row of paired statistics for each of the `pairs`.

    A row has the mean of a − b with its 95% interval, the numbers of scenes that a wins, loses and
    ties, and the p-value of Wilcoxon's test on the scenes. `p_holm` is adjusted over all the rows.
    These allow for the choice of scenes, but not for the uncertainty of tuning.

    Args:
        scores: A table from `by_unit`.
        pairs: The comparisons to make.
        known: The scores by name, which say whether higher is better.
        scenes: The scene of each image that shares one.
    """
    rows = []
    for pair, sample in samples(scores, pairs, scenes):
        gain = known[pair[3]].sign * sample.means
        tally = [int(each.sum()) for each in (gain > 0, gain < 0, gain == 0)]
        rows.append((*pair, sample.mean, *sample.interval(), *tally, len(gain), signed_rank(gain)))
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS.split())
    return table.assign(p_holm=holm(table.p))


def winner(row: Any) -> str | None:
    """Return the significantly better method in a row of `compare`, or None if there is none.

    The mean difference and the count of wins must favour the same method.
    """
    leads = STANDARD[row.metric].sign * row.difference > 0
    if not row.p_holm < SIGNIFICANCE or leads != (row.wins > row.losses):
        return None
    return str(row.a if row.wins > row.losses else row.b)
