"""The figure of `opp-bench figure`: choosing its trials, and solving them again to draw them."""

from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution.replay import Replay, variant_of
from opp_bench.experiment.file import resolve_dataset
from opp_bench.report.figures import comparison, style
from opp_bench.report.figures.crops import checked_crop
from opp_bench.report.figures.examples import choose_images
from opp_bench.report.figures.lettering import typeset
from opp_bench.report.figures.view import Drawn
from opp_bench.report.tables.request import Request, as_list, inches
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY


def _trials(
    run: Results, chosen: pd.DataFrame, image: str | None, request: Request
) -> pd.DataFrame:
    """Return the selected trials of one image at one level, with the degraded input first.

    By default that is the median image, at the middle one of the requested levels.
    """
    levels = request.levels(run)
    level = levels[len(levels) // 2]
    chosen = chosen[chosen.level == level]
    if chosen.empty:
        raise InputError(f"No trial has finished at {run.levels.title(level)}. See trials.csv.")
    if image is None:
        image = list(choose_images(chosen, 0))[-1]
    rows = chosen[chosen.image == run.image_named(image)]
    columns = list(dict.fromkeys([NOISY, *request.columns(run, run.columns(rows))]))
    present = {method.lower() for method in rows.method}
    for name in (n for n in [NOISY, *(as_list(request.methods) or ())] if n.lower() not in present):
        raise InputError(f"{name} has no result for {image} there. See its status in trials.csv.")
    return rows[rows.column.isin(columns)].sort_values("column", key=lambda c: c.map(columns.index))


def panel(
    run: Results, request: Request, image: str | None, crop: Any, errors: bool, dataset: Any
) -> Drawn:
    """Draw the methods side by side on one image. `Run.figure` documents the arguments."""
    request.check([run])
    rule, metric, _ = run.resolve(request.select, request.metric, None)
    size = inches("page" if request.width is None else request.width)
    chosen, seed = run.selected(rule, metric), run.experiment["seeds"][0]
    rows = _trials(run, chosen[chosen.seed == seed], image, request)
    for column in rows.column:  # a faulty formula is refused before anything is solved
        typeset(run.label(column), request.math)
    first = next(rows.itertuples())
    replay = Replay(run, resolve_dataset(str(dataset), Path.cwd()) if dataset else None)
    clean, _ = replay.problem(first.image, first.sigma, seed, variant_of(first))
    box = None if crop is None else checked_crop(crop, clean.shape)
    results = zip(rows.itertuples(), replay.results(rows), strict=True)
    shown = [(trial, *result) for trial, result in results]
    tiles = comparison.tiles_of(run, clean, shown, request.math)
    box = box or comparison.telling_crop(tiles, replay.border(variant_of(first)))
    with style.house_style():
        figure = comparison.comparison(tiles, box, size, errors)
    level = run.levels.title(first.level)
    return Drawn(figure, f"{first.image}, {level}, seed {seed}, {rule} selection, crop {box}")
