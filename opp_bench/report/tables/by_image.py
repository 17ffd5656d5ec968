"""Building a run's table with a row for each image."""

import math
from dataclasses import replace

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.report.tables import times
from opp_bench.report.tables.excerpt_of_run import Excerpt, ranked_cells
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.scores import spread_over_seeds
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results

_MEAN = "Mean"


def _rows(
    part: Excerpt, trials: pd.DataFrame, name: str, over_seeds: bool
) -> dict[str, list[Cell]]:
    """Return the row of each image and that of their mean, for one level and one score."""
    score = part.scores.get(name, times.SECONDS)
    values = trials.pivot(index=["image", "seed"], columns="column", values=name)
    images = [image for image in part.run.manifest["images"] if image in values.index]
    by_seed = {image: values.loc[image] for image in images}
    by_seed[_MEAN + " of all" * (_MEAN in by_seed)] = values.groupby("seed").mean()
    rows = {}
    for head, draws in by_seed.items():
        if score is times.SECONDS:
            rows[head] = [times.cell(draws.mean().get(column)) for column in part.names]
            continue
        cells = ranked_cells(draws.mean().dropna().to_dict(), score)
        spreads = draws.std() if over_seeds else {}
        rows[head] = [
            replace(cells.get(n, Cell()), detail=spread_over_seeds(spreads.get(n, math.nan), score))
            for n in part.names
        ]
    return rows


def image_table(run: Results, request: Request) -> Table:
    """Return the table of each image's scores, with a block for each level and score."""
    if request.intervals:
        raise InputError("One image has no interval. Drop --intervals, or use --spread seeds.")
    part, over_seeds = Excerpt.of(run, request), request.is_over_seeds(run)
    labels = part.score_labels | (
        {times.SECONDS.name: times.SECONDS.label} if request.times else {}
    )
    trials = times.timed(part)
    blocks = [
        Block(
            f"{run.levels.title(level)}, {label}",
            _rows(part, trials[trials.level == level], name, over_seeds),
        )
        for level in part.levels
        for name, label in labels.items()
    ]
    seeds = run.trials.seed.nunique()
    mean = f"Each image's mean{' ± standard deviation' * over_seeds} over {seeds} noise seeds."
    contents = [
        mean if seeds > 1 else "Each image's score.",
        *(times.notes(part) if request.times else []),
    ]
    groups = trials.groupby(["level", "image", "column"])[list(labels)]
    data = groups.mean().join(groups.std().add_suffix(" seed_std")) if over_seeds else groups.mean()
    data = run.levels.spelt_out(data.reset_index().rename(columns={"column": "method"}))
    table = part.table(blocks, contents, data)
    return replace(table, layout="columns")
