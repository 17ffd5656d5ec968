"""Estimating from the stored trials how well each method was tuned.

A setting is one value for each of a method's parameters. Its gains are its mean scores, negated
where lower is better, so that a larger gain is always better. Arrays of gains follow the order of
the run's scores, with PSNR first. The regret is what perfect tuning might still add to a gain.
"""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opp_bench.metrics.metric import Score
from opp_bench.runs.manifest import Manifest
from opp_bench.runs.selection import EXACT_PSNR, without_exact

Array = NDArray[np.float64]

_BEST_FEW = 4
"""The number of best settings from whose spread a search's regret is estimated."""


def grid_size(spec: Mapping[str, Any]) -> float:
    """Return the number of settings in a method's grid. It is infinite if there is a range."""
    return math.prod(math.inf if isinstance(each, Mapping) else len(each) for each in spec.values())


def _free_parameters(spec: Mapping[str, Any]) -> int:
    return sum(isinstance(each, Mapping) or len(each) > 1 for each in spec.values())


def start_design_size(parameters: int) -> int:
    """Return how many settings a search spreads over the space before it follows their scores."""
    return 2 * parameters + 1


def may_stop(gains: Sequence[float], spec: Mapping[str, Any], margin: float) -> bool:
    """Tell whether a search has so little left to gain that `stop_early` may end it.

    That takes at least 4(d + 1) settings for d parameters, the four best of which lie within a
    tenth of the margin.

    Args:
        gains: The gain of each setting so far, in the score that picks the winner.
        spec: The experiment's values or range for each parameter.
        margin: The largest difference in that score that counts as a tie.
    """
    if len(gains) < _BEST_FEW * (_free_parameters(spec) + 1):
        return False
    best = sorted(gains)[-_BEST_FEW:]
    return math.isfinite(best[0]) and best[-1] - best[0] <= margin / 10


def mean_gains(scores: Array, images: Sequence[str], known: Mapping[str, Score]) -> Array:
    """Return the gains of each setting, as an array of settings × scores.

    All settings are averaged over the same cases: the largest set on which any one setting worked.
    A setting that failed on one of those gets −∞. An image that some setting restores exactly would
    dominate every mean, so it is left out unless no other image remains.

    Args:
        scores: An array of settings × cases × scores, with NaN for a failed trial. A case is one
            degraded image.
        images: The name of each case's image.
        known: The scores by name, in the order of the last axis.
    """
    worked = ~np.isnan(scores[..., 0])
    counts = worked.sum(axis=1)
    if not counts.any():
        return np.full((len(scores), len(known)), -np.inf)
    voting = np.array(Counter(map(tuple, worked[counts == counts.max()])).most_common(1)[0][0])
    complete = np.asarray(worked[:, voting].all(axis=1))
    exact = np.isin(images, np.array(images)[(scores[..., 0] >= EXACT_PSNR).any(axis=0)])
    voting = voting & ~exact if (voting & ~exact).any() else voting
    means = np.minimum(scores[:, voting], [EXACT_PSNR, *[np.inf] * (len(known) - 1)]).mean(axis=1)
    return np.where(complete[:, None], [each.sign for each in known.values()] * means, -np.inf)


@dataclass(frozen=True)
class Tried:
    """The settings that one search or grid tried, in order, with their gains."""

    settings: list[str]
    gains: Array
    spec: Mapping[str, Any]
    """The experiment's values or range for each parameter."""
    metric: int
    """The column of `gains` that chooses the winner."""
    sign: int
    """1 if a higher value of that score is better, and −1 otherwise."""

    @classmethod
    def of(
        cls, trials: pd.DataFrame, spec: Mapping[str, Any], metric: str, known: Mapping[str, Score]
    ) -> "Tried":
        """Return the settings in one method's `trials`, of which the score `metric` picks one."""
        rows, settings = pd.factorize(trials.params)
        images, names = pd.factorize(trials.image)
        seeds, distinct = pd.factorize(trials.seed)
        scores = np.full((len(settings), len(names) * len(distinct), len(known)), np.nan)
        scores[rows, images * len(distinct) + seeds] = trials[list(known)].to_numpy(float)
        # A score that was added later is missing from most settings, so it tells nothing of tuning.
        is_partial = (np.isnan(scores) & ~np.isnan(scores[..., :1])).any(axis=(0, 1))
        scores[..., is_partial] = 0
        gains = mean_gains(scores, list(names.repeat(len(distinct))), known)
        return cls(list(settings), gains, spec, list(known).index(metric), known[metric].sign)

    @property
    def curve(self) -> Array:
        """The best mean score so far, after each setting."""
        return self.sign * np.maximum.accumulate(self.gains[:, self.metric])

    @property
    def is_whole_grid(self) -> bool:
        return len(self.settings) >= grid_size(self.spec)

    def regret(self) -> tuple[Array, Array]:
        """Return how far each gain might rise, and how far it might fall, with perfect tuning.

        This is a heuristic. On a grid, a parabola is fitted along each parameter through the winner
        and its two neighbours, and the changes at the vertices are summed. For a search, the
        estimate is the spread of the four best settings. The rise is then infinite if fewer than
        four worked, or if fewer than 2d + 3 were tried for d parameters, since the first 2d + 1
        only fill the space. The score that picks the winner cannot fall.
        """
        order = np.argsort(-self.gains[:, self.metric], kind="stable")
        order = order[np.isfinite(self.gains[order, self.metric])]
        if not len(order):
            return np.full(self.gains.shape[1], np.inf), np.zeros(self.gains.shape[1])
        rise = fall = self._between_neighbours(order[0])
        if rise is None or fall is None:
            rise = fall = np.abs(self.gains[order[:_BEST_FEW]] - self.gains[order[0]]).max(axis=0)
            free = _free_parameters(self.spec)
            if len(self.settings) < start_design_size(free) + 2 or len(order) < _BEST_FEW:
                rise = np.full(self.gains.shape[1], np.inf)
        return rise, np.where(np.arange(self.gains.shape[1]) == self.metric, 0, fall)

    def _between_neighbours(self, best: int) -> Array | None:
        """Return the regret from parabolas, or None if a neighbour of the winner is untried."""
        places = {text: index for index, text in enumerate(self.settings)}
        winner, change = json.loads(self.settings[best]), np.zeros(self.gains.shape[1])
        for name in winner.keys() & self.spec.keys():
            if (values := _neighbourhood(self.spec[name], winner[name])) is None:
                return None
            others = (winner | {name: value} for value in values)
            rows = [places.get(json.dumps(p, sort_keys=True, ensure_ascii=False)) for p in others]
            if None in rows:
                if not self.is_whole_grid:
                    return None
            elif len(values) == 3 and values[1] == winner[name] and _has_gaps(values):
                change += self._at_vertex(values, self.gains[np.array(rows)])
        return change

    def _at_vertex(self, values: list[float], gains: Array) -> Array:
        """Return how much each gain changes at the peak of a parabola through three settings."""
        if not np.isfinite(gains).all():
            return np.zeros(self.gains.shape[1])
        # The fit uses the scale, linear or logarithmic, on which the three are spaced more evenly.
        scales = [np.array(values, float), *([np.log(values)] if min(values) > 0 else [])]
        steps = min(((x - x[1]) / (x[2] - x[0]) for x in scales), key=lambda x: abs(x.sum()))
        bend, slope, _ = np.linalg.solve(np.vander(steps), gains - gains[1])
        vertex = -slope[self.metric] / (2 * bend[self.metric]) if bend[self.metric] < 0 else 0
        return np.abs(vertex * (slope + bend * vertex))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _has_gaps(values: list[Any]) -> bool:
    """Tell whether the parameter can take other values between these three."""
    if all(type(value) is int for value in values):
        return bool(values[2] - values[0] > 2)
    return all(map(_is_number, values))


def _neighbourhood(spec: Any, value: Any) -> list[Any] | None:
    """Return `value` and its neighbours in a grid, or None if `spec` is a continuous range."""
    if isinstance(spec, Mapping):
        ((low, high),) = spec.values()
        near = [value - 1, value, value + 1]
        return [v for v in near if v == value or low <= v <= high] if type(value) is int else None
    if not (_is_number(value) and value in spec):
        return list(spec)
    numbers = sorted(filter(_is_number, spec))
    place = numbers.index(value)
    return numbers[max(place - 1, 0) : place + 2]


@dataclass(frozen=True)
class Tuning:
    """The uncertainty that remains after one method has been tuned at one variant and σ."""

    settings: int
    """The number of settings that were tried."""
    is_search: bool
    rise: Array
    """How far each gain might rise with perfect tuning, averaged over the folds."""
    fall: Array
    """How far each gain might fall with perfect tuning, averaged over the folds."""
    by_fold: Array | None = None
    """The gains of each fold's setting on all images, minus their average over the folds."""

    @classmethod
    def of(cls, tried: list[Tried], by_fold: Array | None) -> "Tuning":
        rise, fall = np.mean([each.regret() for each in tried], axis=0)
        settings = max(len(each.settings) for each in tried)
        return cls(settings, not tried[0].is_whole_grid, rise, fall, by_fold)


def fold_gains(
    trials: pd.DataFrame, winners: list[str], known: Mapping[str, Score]
) -> Array | None:
    """Return the array for `Tuning.by_fold`, or None if a fold's setting has no finite gains.

    `trials` are those of one method at one variant and σ, and `winners` has each fold's setting.
    """
    rows = without_exact(trials[trials.params.isin(winners)])
    tried = Tried.of(rows, {}, "psnr", known)
    gains = tried.gains[[tried.settings.index(text) for text in winners]]
    return gains - gains.mean(axis=0) if np.isfinite(gains).all() else None


def with_folds(searched: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Return a search's trials with the column `fold`, which older runs did not store.

    Those runs wrote their trials fold by fold, so a row's position gives its fold.
    """
    if "fold" in searched:
        return searched
    experiment, folds = manifest["experiment"], list(manifest["search"]["folds"].values())
    search, order = experiment["search"], sorted(set(folds))
    assert search is not None
    images = [min(search["images"], len(folds) - folds.count(fold)) for fold in order]
    ends = np.cumsum(images) * search["budget"] * len(experiment["seeds"])
    places = np.searchsorted(ends[:-1], searched.groupby(["method", "sigma"]).cumcount(), "right")
    return searched.assign(fold=np.array(order)[places])
