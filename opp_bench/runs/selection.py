"""Choosing each method's parameters from stored trials."""

import json
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from opp_bench.errors import check_choice
from opp_bench.metrics.metric import Score
from opp_bench.support.phrases import show

RULES = ("oracle", "global", "cv")
NOISY = "noisy"
BEYOND_RANGE = "beyond its range"
"""Starts the status of a search's trial that failed where the search itself had strayed."""
FOLDS = 5
EXACT_PSNR = 80
"""From here on a result is the clean image but for rounding, and its PSNR could be anything."""


def assign_folds(
    checksums: Mapping[str, str], count: int, scenes: Mapping[str, str] | None = None
) -> dict[str, int]:
    """Assign scenes to folds in turn, ordered by their least checksums. Copies stay together."""
    least: dict[str, str] = {}
    scene_of = {name: (scenes or {}).get(name, name) for name in checksums}
    for name in sorted(checksums, key=checksums.__getitem__):
        least.setdefault(scene_of[name], checksums[name])
    places = {checksum: place for place, checksum in enumerate(sorted(set(least.values())))}
    return {name: places[least[scene]] % count for name, scene in scene_of.items()}


def tuning_order(
    checksums: Mapping[str, str], folds: Mapping[str, int], fold: int, scenes: Mapping[str, str]
) -> list[str]:
    """Return the images on which `fold` may be tuned, in the order in which a search takes them.

    Checksums shuffle them, the same way on every run, and every scene gives one image before any
    gives a second. If all images are of one scene, nothing can be held out, and all may be used.
    """
    repeated, is_alone = copies(checksums), len(set(folds.values())) == 1
    turns, taken = {}, Counter[str]()
    for name in sorted(checksums, key=checksums.__getitem__):
        if name not in repeated and (is_alone or folds[name] != fold):
            turns[name] = taken[scene := scenes.get(name, name)]
            taken[scene] += 1
    return sorted(turns, key=turns.__getitem__)


def split_scenes(folds: Mapping[str, int], scenes: Mapping[str, str]) -> list[str]:
    """Return the scenes that have images in more than one fold."""
    counts = Counter(scene for scene, _ in {(scenes.get(n, n), f) for n, f in folds.items()})
    return sorted(scene for scene, count in counts.items() if count > 1)


def copies(checksums: Mapping[str, str]) -> dict[str, str]:
    """Each image that has the same pixels as an earlier one, with that one's name."""
    first = {checksum: name for name, checksum in reversed(list(checksums.items()))}
    return {name: first[sum_] for name, sum_ in checksums.items() if first[sum_] != name}


def with_columns(trials: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """Add `column`: the method, or with `by` the method and its value of that parameter."""
    if by is None:
        return trials.assign(column=trials.method)
    settings = {text: json.loads(text) for text in trials.params.unique()}
    names = {name.lower(): name for params in settings.values() for name in params}
    by = names[check_choice(by, names, "parameter")]
    suffixes = {
        text: f" {by}={show(params[by])}" if by in params else ""
        for text, params in settings.items()
    }
    return trials.assign(column=trials.method + trials.params.map(suffixes))


def exact_images(trials: pd.DataFrame) -> pd.Series:
    """For each row, whether any of the rows restores its image exactly at its level."""
    return (trials.psnr >= EXACT_PSNR).groupby([trials.level, trials.image]).transform("any")


def without_exact(trials: pd.DataFrame) -> pd.DataFrame:
    """Leave out the images that are restored exactly, since one would decide any mean.

    At a level where no other is left they stay, and count as `EXACT_PSNR` beside inexact results.
    """
    if not (trials.psnr >= EXACT_PSNR).any():
        return trials
    exact = exact_images(trials)
    kept = trials[~exact | exact.groupby(trials.level).transform("all")]
    always = (kept.psnr == np.inf).groupby([kept.level, kept.get("column", kept.method)])
    return kept.assign(
        psnr=kept.psnr.where(always.transform("all"), kept.psnr.clip(upper=EXACT_PSNR))
    )


def _best_setting(rows: pd.DataFrame, metric: Score) -> str | None:
    """The best mean, among the settings that worked on the most images."""
    gains = (metric.sign * (usable := without_exact(rows))[metric.name]).groupby(usable.params)
    worked = gains.size()
    return gains.mean()[worked == worked.max()].idxmax() if len(rows) else None


def choose(
    trials: pd.DataFrame,
    rule: str,
    metric: Score,
    folds: Mapping[str, int],
    searched: Mapping[tuple[str, float, int], str],
) -> pd.DataFrame:
    """One successful trial for each column, level, image and seed.

    `searched` holds the setting that a search found for a method, level and fold. The other folds'
    settings were tuned on this fold's images, so `cv` must not choose among them.
    """
    ok = trials[trials.status == "ok"]
    gain = metric.sign * ok[metric.name]
    if rule == "oracle" or ok.empty:
        return ok.loc[gain.groupby([ok.column, ok.level, ok.image, ok.seed]).idxmax().sort_values()]
    chosen = []
    for (_, level), rows in ok.groupby(["column", "level"], sort=False):
        if rule == "global" or (rows.params.nunique() == 1 and not searched):
            wanted = _best_setting(rows, metric)
        else:
            fold_of = rows.image.map(folds)
            winners = {
                fold: searched.get((rows.method.iloc[0], level, fold))
                or _best_setting(rows[fold_of != fold], metric)
                for fold in fold_of.unique()
            }
            wanted = fold_of.map(winners)
        chosen.append(rows.index[rows.params == wanted])
    return ok.loc[np.sort(np.concatenate(chosen))]


def on_common_images(chosen: pd.DataFrame, seeds: int) -> pd.DataFrame:
    """Keep, at each level, the images that every column has for every seed.

    If there are none, the columns with the fewest images are left out until there are.
    """
    kept = []
    for _, rows in chosen.groupby("level"):
        has = rows.groupby(["image", "column"]).size().unstack(fill_value=0) >= seeds
        while has.shape[1] > 1 and not has.all(axis=1).any():
            has = has.drop(columns=has.sum().idxmin())
        images = has.index[has.all(axis=1)]
        kept.append(rows[rows.image.isin(images) & rows.column.isin(has.columns)])
    return pd.concat(kept).sort_index() if kept else chosen
