"""Choosing each method's parameters from stored trials.

A setting is one value for each of a method's parameters, and a level is one σ of one variant of the
problem. A scene is a group of related images, which cross-validation keeps in one fold.
"""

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
"""The start of the status of a search's trial that failed outside the experiment's stated range."""
FOLDS = 5
EXACT_PSNR = 80
"""The PSNR from which a result counts as exact. Above it, PSNR measures only rounding error."""


def assign_folds(
    checksums: Mapping[str, str], count: int, scenes: Mapping[str, str] | None = None
) -> dict[str, int]:
    """Return the fold of each image, from 0 to `count` − 1.

    The scenes are ordered by the smallest of their images' `checksums`, and dealt to the folds in
    turn. So the images of a scene share a fold, as do copies of an image.
    """
    least: dict[str, str] = {}
    scene_of = {name: (scenes or {}).get(name, name) for name in checksums}
    for name in sorted(checksums, key=checksums.__getitem__):
        least.setdefault(scene_of[name], checksums[name])
    places = {checksum: place for place, checksum in enumerate(sorted(set(least.values())))}
    return {name: places[least[scene]] % count for name, scene in scene_of.items()}


def tuning_order(
    checksums: Mapping[str, str], folds: Mapping[str, int], fold: int, scenes: Mapping[str, str]
) -> list[str]:
    """Return the images on which a search for `fold` may tune, in the order that it takes them.

    These are the images of the other folds. Ordering by checksum shuffles them the same way on
    every run, and every scene gives one image before any gives a second. If all images are of one
    scene, nothing can be held out, and all may be used.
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
    """Return the name of the original for each image that has the same pixels as an earlier one."""
    first = {checksum: name for name, checksum in reversed(list(checksums.items()))}
    return {name: first[sum_] for name, sum_ in checksums.items() if first[sum_] != name}


def parameters_in(by: str | None) -> list[str]:
    """Return the names in a text such as "beta, mu", each once."""
    return list(dict.fromkeys(filter(None, map(str.strip, (by or "").split(",")))))


def with_columns(trials: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """Return the trials with a column `column`, which names their column in a table of scores.

    That is the method's name. If `by` names parameters, with commas between them, their values
    follow, as in "tv weight=0.1".
    """
    if by is None:
        return trials.assign(column=trials.method)
    settings = {text: json.loads(text) for text in trials.params.unique()}
    known = [name for params in settings.values() for name in params]
    names = dict.fromkeys(check_choice(name, known, "parameter") for name in parameters_in(by))
    suffixes = {
        text: "".join(f" {name}={show(params[name])}" for name in names if name in params)
        for text, params in settings.items()
    }
    return trials.assign(column=trials.method + trials.params.map(suffixes))


def exact_images(trials: pd.DataFrame) -> pd.Series:
    """Return for each trial whether any trial restores the same image exactly at the same level."""
    return (trials.psnr >= EXACT_PSNR).groupby([trials.level, trials.image]).transform("any")


def without_exact(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials without the images that are restored exactly, which would dominate a mean.

    At a level where no other image is left, they stay. Their PSNR is then capped at `EXACT_PSNR`,
    unless it is infinite in all of a method's trials.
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
    """Return the setting with the best mean score, among those that worked on the most images."""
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
    """Return the successful trial that a rule selects for each column, level, image and seed.

    Args:
        trials: The trials, with the columns `column` and `level`.
        rule: `oracle` takes the best setting for each degraded image. `global` takes the one with
            the best mean over all images. `cv` takes, for each fold, the one with the best mean
            over the other folds.
        metric: The score that selects.
        folds: The fold of each image.
        searched: The setting that a search found, by method, level and fold. `cv` must use it,
            since the other folds' settings were tuned on this fold's images.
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
    """Return the trials on those images that every column has for all `seeds`, level by level.

    If there are no such images, the columns with the fewest images are dropped until there are.
    """
    kept = []
    for _, rows in chosen.groupby("level"):
        has = rows.groupby(["image", "column"]).size().unstack(fill_value=0) >= seeds
        while has.shape[1] > 1 and not has.all(axis=1).any():
            has = has.drop(columns=has.sum().idxmin())
        images = has.index[has.all(axis=1)]
        kept.append(rows[rows.image.isin(images) & rows.column.isin(has.columns)])
    return pd.concat(kept).sort_index() if kept else chosen
