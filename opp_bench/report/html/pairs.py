"""The scores and verdicts from which the report compares any two methods, image by image."""

import math
from itertools import permutations
from typing import Any

import pandas as pd

from opp_bench.report.html import wording
from opp_bench.runs.results import Results
from opp_bench.runs.statistics import FEWEST
from opp_bench.support.phrases import counted

_MOST_NUMBERS = 250_000  # these take 5 MB


def _gaps(run: Results, rule: str) -> dict[float, dict[str, list[str]]]:
    """Return each pair's mean gap, its interval, the verdict, and what would decide that.

    The outer key is the level. The inner one is "SCORE A B", with the methods' indices for A and B.
    With too few images there is only the gap.
    """
    found: dict[float, dict[str, list[str]]] = {}
    for row in run.levels.added(run.verdicts(permutations(run.methods, 2), rule)).itertuples():
        score = run.scores[row.metric]
        texts = [score.text(row.difference, True)]
        if row.n >= FEWEST:
            texts += [score.interval_text(row.low, row.high, True), row.verdict, row.needs]
        key = f"{row.metric} {run.methods.index(row.a)} {run.methods.index(row.b)}"
        found.setdefault(row.level, {})[key] = texts
    return found


def _unrounded(values: pd.Series) -> list[float | None]:
    """Return scores for JSON, with every digit, since the page subtracts them before it rounds."""
    return [value if math.isfinite(value) else None for value in values]


def _block(run: Results, scores: pd.DataFrame, most: int) -> dict[str, Any]:
    """Return one level's scores, by score and method, for at most `most` images or seeds."""
    shown = scores.head(most)
    units = images = [str(unit) for unit in shown.index.get_level_values(1)]
    if run.unit == "seed":
        first, image = str(run.experiment["seeds"][0]), run.distinct.image.iloc[0]
        units, images = [f"seed {u}" for u in units], [image * (u == first) for u in units]
    cut = f"Only the first {most:,} of {counted(len(scores), 'image')} fit in this file."
    return {
        "units": units,
        "images": images,
        "scores": {
            name: [_unrounded(shown[name][m]) if m in shown[name] else [] for m in run.methods]
            for name in run.shown()
        },
        "cut": cut if len(scores) > most else "",
    }


def paired(run: Results) -> dict[str, list[dict[str, Any]]]:
    """Return the data of pairs.js: for each selection rule, a block of scores for each level."""
    if run.selected(by="").method.nunique() < 2:
        return {}
    columns = len(run.rules) * len(run.levels.all) * len(run.shown()) * len(run.methods)
    data: dict[str, list[dict[str, Any]]] = {}
    for rule in run.rules:
        gaps = _gaps(run, rule)
        for level, scores in run.paired_scores(rule, by="").groupby(level=0):
            block = _block(run, scores, max(_MOST_NUMBERS // columns, 1))
            block |= {"level": wording.level_name(run, level), "gaps": gaps.get(level, {})}
            data.setdefault(rule, []).append(block)
    return data
