"""Finding the one trial that a user names."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from opp_bench.errors import InputError, suggest
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed


def narrowed(
    rows: pd.DataFrame, wanted: Mapping[str, Any], as_parameters: bool = False
) -> pd.DataFrame:
    """Return the rows whose columns or parameters have the `wanted` values.

    A value of None is allowed only where all the rows agree on that column or parameter. With
    `as_parameters`, a name means a parameter even if a column has it too, as `iterations` does.
    """
    for name, value in wanted.items():
        if as_parameters or (column := rows.get(name)) is None:
            column = rows.params.map(lambda text, n=name: json.loads(text).get(n))
        shown = column.map(lambda each: f"{each:g}" if isinstance(each, float) else str(each))
        choices = list(shown.unique())
        if value is None and len(choices) > 1:
            raise InputError(f"Say which with --{name}: {', '.join(choices[:20])}.")
        meant = getattr(value, "value", value)
        matches = column.map(lambda each, m=meant: each == m).astype(bool)
        if not matches.any():  # a number may have been copied from a table, where it is rounded
            matches = shown == (f"{value:g}" if isinstance(value, float) else value)
        if value is not None and (rows := rows[matches]).empty:
            raise InputError(
                f"No finished trial has {name} = {value}. {suggest(str(value), choices)}"
            )
    return rows


def find_trial(
    run: Results,
    place: Mapping[str, Any],
    params: Mapping[str, Any],
    select: str | None,
    metric: str | None,
) -> tuple[pd.DataFrame, str]:
    """Return a table of one trial, and a phrase that says how it was chosen.

    Args:
        run: A finished run.
        place: The trial's method, image, sigma, seed and variant. The seed defaults to the first.
        params: Values that its parameters must have. The selection rule decides the others.
        select, metric: The selection rule and the score that selects. None means the run's own.
    """
    rule, metric, _ = run.resolve(select, metric, "")
    place = {key: value for key, value in place.items() if value is not None or key in run.trials}
    place["image"] = place["image"] and run.image_named(place["image"])
    spellings = {name.lower(): name for name in run.methods}
    place["method"] = spellings.get(str(place["method"]).lower(), place["method"])
    place["seed"] = run.experiment["seeds"][0] if place["seed"] is None else place["seed"]
    finished = run.distinct[run.distinct.status == "ok"]
    rows = narrowed(narrowed(finished, place), params, as_parameters=True)
    if params and len(rows) == 1:
        return rows, "as set"
    chosen = run.selected(rule, metric, "")
    if params:
        own = finished[finished.method == rows.method.iloc[0]]
        chosen = run.choose_among(narrowed(own, params, as_parameters=True), rule, metric)
    if (found := rows[rows.index.isin(chosen.index)]).empty:
        raise InputError(
            f"The setting that {rule} selection takes has no such result for this image. Name "
            f"another with --set: {listed(rows.params, 8)}."
        )
    return found, f"{rule} selection"
