"""Checking that a run's trials and winners follow from its experiment, without solving anything.

A winner is the best setting that a search found for one method, variant, σ and fold.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.runs import checksums, selection
from opp_bench.runs.earlier_releases import is_first_release, release_of
from opp_bench.runs.manifest import Winner, winners_in
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.tuning import Tried, grid_size, may_stop
from opp_bench.support.phrases import counted, listed

MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError)
"""The errors that reading an edited manifest or table of trials can raise."""
IS_MALFORMED = "The manifest or a table of trials is malformed"

Level = tuple[str, float]
"""A variant and σ."""


def malformed(error: Exception) -> str:
    return f"{IS_MALFORMED} ({type(error).__name__}: {error})."


def _setting(params: str | Mapping[str, Any]) -> str:
    return json.dumps(json.loads(params) if isinstance(params, str) else params, sort_keys=True)


def _keyed(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the trials with a `variant` column, and with equal settings as equal JSON text."""
    settings = {text: _setting(text) for text in trials.params.unique()}
    return trials.assign(variant=trials.get("variant", ""), params=trials.params.map(settings))


def _keys(trials: pd.DataFrame) -> list[tuple[Any, ...]]:
    columns = ["method", "params", "image", "variant", "sigma", "seed"]
    return list(zip(*(trials[name].tolist() for name in columns), strict=True))


def _examples(keys: Iterable[tuple[Any, ...]]) -> str:
    texts = [
        f"{method} {params} on {', '.join(filter(None, [image, variant]))} at σ = {sigma:g}"
        for method, params, image, variant, sigma, _ in sorted(keys)
    ]
    return f"{counted(len(texts), 'trial')}, such as {texts[0]}"


def _levels(run: Results) -> list[Level]:
    return list(product(run.manifest.get("variants", [""]), run.experiment["sigmas"]))


def _is_searched(run: Results, method: str) -> bool:
    """Tell whether only the method's winners were scored on all images, and not its whole grid."""
    size, rules = grid_size(run.experiment["methods"][method]), run.experiment.get("search")
    if size == math.inf or is_first_release(run, method) or not rules:
        return size == math.inf
    has_winners = any(winner["method"] == method for winner in run.winners)
    return bool(size > rules["budget"] and (has_winners or method not in run.taken))


def _planned(run: Results) -> Iterator[tuple[Any, ...]]:
    """Yield each trial that trials.csv should hold, in the form of `_keys`."""
    for level, (method, spec) in product(
        _levels(run), ({NOISY: {}} | run.experiment["methods"]).items()
    ):
        if spec and _is_searched(run, method):
            settings = {_setting(w["params"]) for w in _winners(run, method, level)}
        else:
            settings = {_setting(dict(zip(spec, p, strict=True))) for p in product(*spec.values())}
        yield from product(
            [method], settings, run.manifest["images"], *zip(level), run.experiment["seeds"]
        )


def _winners(run: Results, method: str, level: Level) -> list[Winner]:
    own = (winner for winner in winners_in(run.manifest) if winner["method"] == method)
    return [winner for winner in own if (winner.get("variant", ""), winner["sigma"]) == level]


def _plan_faults(run: Results) -> Iterator[str]:
    present, planned = Counter(_keys(_keyed(run.trials))), set(_planned(run))
    if missing := planned - present.keys():
        yield f"trials.csv lacks {_examples(missing)}."
    if surplus := present.keys() - planned:
        yield f"The experiment does not plan {_examples(surplus)}."
    if repeated := [key for key, count in present.items() if count > 1]:
        yield f"trials.csv repeats {_examples(repeated)}."
    if (stated := run.manifest.get("trials", len(run.trials))) != len(run.trials):
        yield f"trials.csv has {counted(len(run.trials), 'row')}, and the manifest counts {stated}."
    if run.taken and not run.experiment.get("with_runs"):
        yield f"{listed(run.taken)} is marked as taken from a stored run, but none was given."


def selected_by_any_rule(run: Results) -> list[int]:
    """Return the rows of `trials` that the run's tables and report show, and so need every score.

    They are those that `oracle`, `global` or `cv` selects by the run's own score, both with and
    without the experiment's `by`.
    """
    choices = (run.selected(rule, None, by) for rule, by in product(run.rules, (None, "")))
    return sorted({index for chosen in choices for index in chosen.index})


def _row_faults(run: Results) -> Iterator[str]:
    every = _keyed(run.all_trials)
    scores, is_ok = every[list(run.scores)], every.status == "ok"
    partial = [name for name in run.partial_scores if name in run.manifest["scores"]]
    lacks_a_score = scores.drop(columns=partial).isna().any(axis=1)
    odd = every[lacks_a_score.where(is_ok, scores.notna().any(axis=1))]
    if len(odd):
        yield f"The status does not fit the scores in {_examples(_keys(odd))}."
    if partial:
        shown = _keyed(run.trials.loc[selected_by_any_rule(run)])
        if len(unscored := shown[shown[partial].isna().any(axis=1)]):
            yield f"A score that the tables show is missing from {_examples(_keys(unscored))}."
    own = every.dataset.eq(run.manifest["dataset"]) & every.task.eq(run.experiment["task"])
    if not own.all():
        yield f"The data set or task is not the run's in {_examples(_keys(every[~own]))}."
    versions = Counter(_keys(every.drop_duplicates([*run.identity, *run.scores])))
    if disagreeing := [key for key, count in versions.items() if count > 1]:
        yield f"Two rows disagree on the scores of {_examples(disagreeing)}."
    solved = run.solve_seconds
    rounding = 0.051 if release_of(run) else 0.001  # some runs of 1.0.0 keep one decimal
    if abs(run.manifest.get("solve_seconds", solved) - solved) > rounding:
        yield "The trials' seconds do not add up to the manifest's solve_seconds."


def _is_best(run: Results, rows: pd.DataFrame, spec: Mapping[str, Any], winner: str) -> bool:
    score = run.scores[run.experiment["metric"]]
    if is_first_release(run, rows.method.iloc[0]):
        values = (score.sign * rows[score.name]).fillna(-np.inf)
        gains = values.groupby(rows.params).agg(lambda each: each.to_numpy().mean()).to_dict()
    else:
        tried = Tried.of(rows, spec, score.name, run.scores)
        gains = dict(zip(tried.settings, tried.gains[:, tried.metric], strict=True))
    return winner in gains and bool(gains[winner] >= max(gains.values()) - 1e-9)


def _could_run_out(spec: Mapping[str, Any], rows: pd.DataFrame) -> bool:
    """Tell whether all ranges are of whole numbers, so that a search may run out of settings."""
    params = json.loads(rows.params.iloc[0])
    ranges = [name for name, each in spec.items() if isinstance(each, Mapping)]
    return bool(ranges) and all(type(params[name]) is int for name in ranges)


def _could_stop_early(run: Results, spec: Mapping[str, Any], rows: pd.DataFrame) -> bool:
    """Tell whether the run's `stop_early` allowed a search to end after these trials."""
    rules, score = run.search_rules, run.scores[run.experiment["metric"]]
    if not rules.get("stop_early") or grid_size(spec) <= rules["budget"]:
        return False
    tried = Tried.of(rows, spec, score.name, run.scores)
    return may_stop(list(tried.gains[:, tried.metric]), spec, score.margin)


def _study_fault(run: Results, rows: pd.DataFrame, winner: Winner) -> str | None:
    """Return what is wrong with the search for one method, level and fold, if anything."""
    method, fold, rules = winner["method"], winner["fold"], run.search_rules
    spec, images = run.experiment["methods"][method], list(rows.image.unique())
    if rows.empty:
        return "has no trials in search.csv"
    if not _is_best(run, rows, spec, _setting(winner["params"])):
        return f"names {winner['params']} as its winner, which is not the best in search.csv"
    if method in run.taken:  # the other checks need the images of the run that did the search
        return None
    sums = run.manifest["images"]
    order = selection.tuning_order(sums, run.folds, fold, run.manifest.get("scenes", {}))
    if is_first_release(run, method):  # 0.1.0 also tuned on copies of an image
        order = sorted((name for name in sums if run.folds[name] != fold), key=sums.__getitem__)
    if set(images) != set(order[: max(len(images), rules["images"])]):
        return "was tuned on other images than those that the experiment plans for it"
    counts = rows.groupby(["image", "seed"]).size()
    settings = counts.iloc[0] if is_first_release(run, method) else rows.params.nunique()
    seeds, allowed = run.experiment["seeds"], min(rules["budget"], grid_size(spec))
    if set(counts.index) != set(product(images, seeds)) or (counts != settings).any():
        return "does not have every setting once on each of its images"
    may_be_short = _could_run_out(spec, rows) or _could_stop_early(run, spec, rows)
    if settings > allowed or (settings < allowed and not may_be_short):
        found = counted(settings, "setting")
        return f"has {found} in search.csv, and the experiment plans {allowed}"
    return None


def _search_faults(run: Results) -> Iterator[str]:
    searched = [name for name in run.experiment["methods"] if _is_searched(run, name)]
    if run.search_trials is None:
        yield from [f"The manifest has no search for {listed(searched)}."] * bool(searched)
        return
    # An older run assigned its folds without scenes, although `run.scenes` may infer some for it.
    images, scenes = run.manifest["images"], run.manifest.get("scenes", {})
    if any(winner["method"] in run.taken for winner in run.winners):
        is_whole = run.folds.keys() == images.keys()
        is_right = is_whole and not selection.split_scenes(run.folds, scenes)
    else:
        is_right = run.folds == selection.assign_folds(images, run.search_rules["folds"], scenes)
    if not is_right:
        yield "The folds in the manifest are not those that follow from the images and scenes."
        return
    trials = _keyed(run.search_trials)
    studies = dict(list(trials.groupby(["method", "variant", "sigma", "fold"], sort=False)))
    tuned = dict.fromkeys([*searched, *trials.method, *(w["method"] for w in run.winners)])
    for method, level in product(tuned, _levels(run)):
        where = f"{method} at {', '.join(filter(None, [level[0], f'σ = {level[1]:g}']))}"
        winners = _winners(run, method, level)
        folds = Counter(winner["fold"] for winner in winners)
        if folds.keys() < set(run.folds.values()) or max(folds.values()) > 1:
            yield f"The manifest does not have one winner for each fold of {where}."
        for winner in winners:
            rows = studies.pop((method, *level, winner["fold"]), trials[:0])
            if fault := _study_fault(run, rows, winner):
                yield f"The search for {where} in fold {winner['fold']} {fault}."
    if studies:
        yield f"search.csv has trials of a search without a winner: {listed(next(iter(studies)))}."


def faults(run: Results) -> list[str]:
    """Return a sentence for each way in which the manifest and the trials do not fit together."""
    found = list(checksums.changes(run.folder, run.manifest, primary=True))
    for check in (_plan_faults, _row_faults, _search_faults):
        try:
            found += check(run)
        except MALFORMED as error:
            found.append(malformed(error))
    return list(dict.fromkeys(found))
