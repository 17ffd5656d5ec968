"""Building the table of the settings that a run's selection chose."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.excerpt_of_run import Excerpt
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import listed

_MOST_LISTED = 2
_ROUNDED = "Values have three significant digits."
_SEVERAL = (
    "Where two settings were chosen, a / b gives both, in the same order for each parameter. Where "
    "more were, the range is given, with the median."
)


def _value(value: Any) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def _described(texts: pd.Series) -> str:
    """Return the settings of some selected trials, each a JSON text, as one phrase."""
    settings = [json.loads(text) for text in texts]
    distinct = [json.loads(text) for text in texts.unique()]
    parts = []
    for name in dict.fromkeys(name for setting in distinct for name in setting):
        values = [setting.get(name) for setting in settings]
        shown = [_value(setting.get(name)) for setting in distinct]
        if len(set(shown)) == 1 or len(distinct) <= _MOST_LISTED:
            text = " / ".join(dict.fromkeys(shown))
        elif all(type(value) in (int, float) for value in values):
            low, *_, high = ordered = sorted(values)
            text = f"{_value(low)} to {_value(high)} ({_value(ordered[(len(ordered) - 1) // 2])})"
        else:
            text = listed(dict.fromkeys(shown), 6).replace(", ", " or ")
        parts.append(f"{name} = {text}")
    return ", ".join(parts) or "its defaults"


def settings_table(run: Results, request: Request) -> Table:
    """Return the table with a row for each method's chosen setting, at each level or image."""
    if request.times or request.intervals or request.is_over_seeds(run):
        raise InputError(
            "--settings shows no scores, so it takes no --times, --intervals or --spread."
        )
    part = Excerpt.of(run, request)
    part = replace(part, names=[name for name in part.names if name != NOISY])
    if not part.names:
        raise InputError("The degraded input has no settings. Name a method.")
    keys = ["level", "image"] if request.is_by_image else ["level"]
    trials = part.counted.assign(fold=part.counted.image.map(run.folds))
    counts = trials.groupby([*keys, "column", "params"], sort=False).size().rename("trials")
    data = run.levels.spelt_out(counts.reset_index().rename(columns={"column": "method"}))
    blocks = []
    for level in part.levels:
        at_level = trials[trials.level == level]
        places = at_level.groupby("image", sort=False) if request.is_by_image else [("", at_level)]
        for image, rows in places:
            chosen = (
                rows.sort_values("fold", kind="stable").groupby("column").params.agg(_described)
            )
            title = ", ".join(filter(None, [run.levels.title(level), image]))
            blocks.append(Block(title, {"": [Cell(chosen.get(name, "–")) for name in part.names]}))
    is_varied = trials.groupby([*keys, "column"]).params.nunique().max() > 1
    table = part.table(blocks, [f"{_ROUNDED} {_SEVERAL}" if is_varied else _ROUNDED], data)
    conventions = footnotes.conventions_note(run, part.scores)
    return replace(table, notes=[note for note in table.notes if note != conventions], is_text=True)


def with_method_rows(table: Table, stubs: list[str]) -> Table:
    """Return a table of settings with a row for each method, which leaves room for long cells."""
    blocks = [
        Block(block.title, {stub: [cell] for stub, cell in zip(stubs, cells, strict=True)})
        for block in table.blocks
        for cells in block.rows.values()
    ]
    heads = ["Chosen setting"]
    return replace(table, names=heads, labels=heads, blocks=blocks, layout="columns")
