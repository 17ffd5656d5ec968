"""The opening of the report: the result in words, the ranking, and the methods to look at first."""

import math
from typing import Any

from opp_bench.errors import InputError
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.standings import standings
from opp_bench.runs.head_to_head import by_merit, subject_of
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY


def _seconds(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{float(f'{value:.2g}'):g} s"


def answer(run: Results, select: str | None = None) -> dict[str, Any] | None:
    """Return the template's values for the ranking, or None unless two methods have results."""
    try:
        found = standings(run, subject_of(run), select)
    except InputError:
        return None
    rule, metric, _ = run.resolve(select, None, "")
    score, blocks = run.scores[metric], {}
    seconds = run.selected(rule, by="").groupby(["method", "level"]).seconds.mean()
    by_level = found.ranking.groupby("level")
    for (title, rows), (level, ranked) in zip(found.blocks.items(), by_level, strict=True):
        best = score.text(ranked["mean"].iloc[0])
        blocks[title] = [
            {
                "cells": [*cells, _seconds(seconds[row.method, level])],
                "is_best": score.text(row.mean) == best,
                "is_newcomer": row.method in run.newcomers,
            }
            for cells, row in zip(rows, ranked.itertuples(), strict=True)
        ]
    return {
        "sentence": found.sentence,
        "heads": [*found.heads, "time"],
        "left": found.left,
        "blocks": blocks,
        "selection": footnotes.selection_note(run, rule, metric),
        "key": found.key,
        "caveats": found.caveats,
        "setting": found.setting,
        "notes": [
            *found.notes,
            "The time is the mean of one solve, at the selected setting.",
            "Gaps are worked out before rounding, so their last digit may differ from that of a "
            "difference of printed scores.",
        ],
    }


def first_shown(run: Results) -> list[str]:
    """Return the methods that the viewer opens on, with the degraded input filling any gap.

    The first is the user's method, or else the leader. The second is the best of the others. If yet
    another has the mean nearest to that of the first, it follows.
    """
    if len(order := by_merit(run)) < 2:
        return [*order, NOISY, NOISY][:2]
    subject, summary = subject_of(run) or order[0], run.summary(by="")
    means = summary[summary.metric == run.experiment["metric"]].groupby("method")["mean"].mean()
    others = [name for name in order if name != subject]
    nearest = min(others, key=lambda name: abs(float(means[name]) - float(means[subject])))
    return list(dict.fromkeys([subject, others[0], nearest]))
