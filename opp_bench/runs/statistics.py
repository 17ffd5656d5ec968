"""Means, intervals and paired tests.

Noise seeds are averaged first. Means are over images, but the independent unit is the scene.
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
"""With fewer scenes there are no intervals and no verdicts."""
_MOST_EXACT = 300
SUMMARY_COLUMNS = ["method", "level", "metric", "mean", "std", "n", "ci_low", "ci_high"]
_COMPARISON_COLUMNS = "a b level metric difference ci_low ci_high wins losses ties n p"

Pair = tuple[str, str, float, str]
"""Two methods, a level and a metric."""


SceneOf = Mapping[str, str]
"""The scene of each image that shares one. Any other image is a scene of its own."""


@lru_cache(maxsize=256)
def _degrees_of_freedom(sizes: tuple[int, ...]) -> float:
    """Satterthwaite's, for the variance in `Sample.error`, as if the images were independent.

    With the shares w of the scenes and b = w / (1 − w), it is 1 / (Σw² + (Σwb)² − Σ(wb)²). For
    scenes of equal size that is their number less one, and it falls as one scene comes to dominate.
    """
    if len(set(sizes)) == 1:
        return len(sizes) - 1
    shares = np.array(sizes) / sum(sizes)
    products = shares**2 / (1 - shares)
    return float(1 / (shares @ shares + products.sum() ** 2 - products @ products))


class Sample(NamedTuple):
    """Values of images, averaged within each scene. `means` may have a column for each score."""

    means: NDArray[Any]
    sizes: NDArray[Any]
    """The number of images in each scene."""

    @classmethod
    def of(cls, values: ArrayLike, scenes: ArrayLike | None = None) -> "Sample":
        """Group the rows of `values` by their labels in `scenes`. By default each stands alone."""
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
        """The cluster-robust standard error of `mean`: CR2, of Bell and McCaffrey (2002).

        Its square is Σ w²·(m − mean)² / (1 − w) over the scenes' means m and shares w of the
        images. With one image to a scene it is the usual standard error.
        """
        shares = self.sizes / self.sizes.sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(shares**2 / (1 - shares) @ np.square(self.means - self.mean))

    @property
    def freedom(self) -> float:
        """The degrees of freedom of `error`; NaN with too few scenes for an interval."""
        return _degrees_of_freedom(tuple(self.sizes.tolist())) if self.scenes >= FEWEST else np.nan

    def interval(self) -> NDArray[Any]:
        """Return the ends of Student's 95% interval for `mean`."""
        if self.scenes < FEWEST:
            return np.full((2, *self.means.shape[1:]), np.nan)
        from scipy import stats

        # Scaled here, since SciPy gives no interval where all values are equal.
        reach = np.multiply.outer(stats.t.interval(1 - SIGNIFICANCE, self.freedom), self.error)
        with np.errstate(invalid="ignore"):
            return np.asarray(self.mean + reach)


def interval(values: ArrayLike, scenes: ArrayLike | None = None) -> NDArray[Any]:
    """Student's 95% intervals for the means along the first axis; NaN from too few scenes."""
    return Sample.of(values, scenes).interval()


def _scene_numbers(block: pd.DataFrame, scenes: SceneOf | None) -> NDArray[Any] | None:
    images = block.index.get_level_values(1)
    return pd.factorize(images.map(lambda name: scenes.get(name, name)))[0] if scenes else None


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


def summarise(
    chosen: pd.DataFrame, columns: list[str], metrics: list[str], scenes: SceneOf | None = None
) -> pd.DataFrame:
    """The mean, sample standard deviation and interval of each column, level and metric.

    `n` counts the scenes. Where some have several images, a last column counts the `images`.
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
    """Holm's step-down correction."""
    p = np.asarray(p_values, float)
    order, corrected = np.argsort(p), np.empty_like(p)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def samples(
    scores: pd.DataFrame, pairs: Iterable[Pair], scenes: SceneOf | None = None
) -> Iterator[tuple[Pair, Sample]]:
    """Each pair's a − b in `by_unit`'s scores. Pairs with no image in common are left out."""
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


def differences(scores: pd.DataFrame, pairs: Iterable[Pair]) -> Iterator[tuple[Pair, NDArray[Any]]]:
    """Like `samples`, but with each image's own difference."""
    return ((pair, sample.means) for pair, sample in samples(scores, pairs))


def compare(
    scores: pd.DataFrame,
    pairs: Iterable[Pair],
    known: Mapping[str, Score] = STANDARD,
    scenes: SceneOf | None = None,
) -> pd.DataFrame:
    """For each pair: a − b with its interval, the scenes that a wins, and a Wilcoxon test on them.

    `p_holm` is corrected over all the rows. None of it allows for the luck of tuning.
    """
    rows = []
    for pair, sample in samples(scores, pairs, scenes):
        gain = known[pair[3]].sign * sample.means
        tally = [int(each.sum()) for each in (gain > 0, gain < 0, gain == 0)]
        rows.append((*pair, sample.mean, *sample.interval(), *tally, len(gain), signed_rank(gain)))
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS.split())
    return table.assign(p_holm=holm(table.p))


def winner(row: Any) -> str | None:
    """Of a row of `compare`: the method that is significantly better, if one is."""
    leads = STANDARD[row.metric].sign * row.difference > 0
    if not row.p_holm < SIGNIFICANCE or leads != (row.wins > row.losses):
        return None
    return str(row.a if row.wins > row.losses else row.b)
