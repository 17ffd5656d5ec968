"""Building a run's table of mean scores.

As in the paper, it has a block for each noise level, a row for each score and a column for each
method.
"""

import math
from dataclasses import replace

import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.report.tables import footnotes, times
from opp_bench.report.tables.excerpt_of_run import Excerpt, ranked_cells
from opp_bench.report.tables.request import DEFAULTS, Request
from opp_bench.report.tables.table import TIES, Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.statistics import FEWEST
from opp_bench.runs.verdicts import BETTER, UNDECIDED

_PARTS = {"": [], "std": ["std"], "interval": ["std", "ci_low", "ci_high"], "seeds": ["seed_std"]}
"""The columns of a summary that the CSV form has beside the mean, for each kind of spread."""


def spread_over_seeds(value: float, score: Score) -> str:
    """Return a standard deviation over seeds with one more digit than the mean, as it is small."""
    return "" if math.isnan(value) else f"± {replace(score, digits=score.digits + 1).text(value)}"


def _cells(rows: pd.DataFrame, score: Score, spread: str) -> dict[str, Cell]:
    """Return the cell of each method in these rows of a summary. `spread` is a key of `_PARTS`."""
    cells = ranked_cells(dict(zip(rows.method, rows["mean"], strict=True)), score)
    for row in rows.itertuples():
        details = {"seeds": spread_over_seeds(row.seed_std, score)} if spread == "seeds" else {}
        if not math.isnan(row.std):
            details["std"] = f"± {score.text(row.std)}"
            details["interval"] = score.interval_text(row.ci_low, row.ci_high)
        cells[row.method] = replace(cells[row.method], detail=details.get(spread, ""))
    return cells


def _with_seed_spread(part: Excerpt) -> pd.DataFrame:
    """Return the summary with `seed_std`, the standard deviation of each seed's mean."""
    means = part.counted.groupby(["column", "level", "seed"])[list(part.scores)].mean()
    spreads = means.groupby(["column", "level"]).std()
    rows = part.summary.itertuples()
    return part.summary.assign(seed_std=[spreads.at[(r.method, r.level), r.metric] for r in rows])


def _ties(
    run: Results, summary: pd.DataFrame, rule: str, metric: str
) -> dict[tuple[float, str, str], str]:
    """Return the mark, = or ?, of each method that the best one does not beat by the verdict.

    The keys are (level, score, method).
    """
    rows = summary[(summary.method != NOISY) & summary.metric.isin(list(run.shown(metric)))]
    rows = (
        rows[rows.n >= FEWEST] if run.unit != "seed" or run.trials.seed.nunique() < FEWEST else rows
    )
    if rows.method.nunique() < 2:
        return {}
    gains = rows["mean"] * rows.metric.map(lambda name: run.scores[name].sign)
    best = rows.loc[gains.groupby([rows.level, rows.metric]).idxmax()]
    leaders = {(row.level, row.metric): row.method for row in best.itertuples()}
    pairs = [(a, b) for a in best.method.unique() for b in rows.method.unique() if a != b]
    return {
        (row.level, row.metric, row.b): TIES.get(row.verdict, TIES[UNDECIDED])
        for row in run.levels.added(run.verdicts(pairs, rule, metric)).itertuples()
        if leaders.get((row.level, row.metric)) == row.a and row.verdict != BETTER
    }


def _wide(run: Results, summary: pd.DataFrame, names: list[str], spread: str) -> pd.DataFrame:
    """Return the table's numbers for CSV, with a row for each level and score."""
    parts = ["mean", *_PARTS[spread]]
    heads = [*run.levels.columns, "metric", "n", *summary.columns.intersection(["images"])]
    rows: dict[tuple[float, str], dict[str, object]] = {}
    for each in summary.to_dict("records"):
        head = {key: each[key] for key in heads}
        row = rows.setdefault((each["level"], each["metric"]), head)
        decimals = run.scores.get(each["metric"], times.SECONDS).decimals
        row |= {f"{each['method']} {part}": round(each[part], decimals) for part in parts}
    columns = [*heads, *(f"{name} {part}" for name in names for part in parts)]
    return pd.DataFrame(list(rows.values()), columns=columns)


def _with_times(summary: pd.DataFrame, seconds: pd.Series) -> pd.DataFrame:
    """Return the summary with further rows for the mean times, as if they were a score."""
    heads = summary.drop_duplicates(["method", "level"])
    means = [seconds.get((row.level, row.method), math.nan) for row in heads.itertuples()]
    blank = dict.fromkeys(summary.columns.intersection([*_PARTS["interval"], "seed_std"]), math.nan)
    rows = heads.assign(metric=times.SECONDS.name, mean=means, **blank)
    return pd.concat([summary, rows]).sort_values("level", kind="stable")


def score_table(run: Results, request: Request = DEFAULTS) -> Table:
    """Return the table of means over the images, with their spread and all footnotes that apply."""
    part = Excerpt.of(run, request)
    spread = "interval" if request.intervals else "std" * request.std
    summary, names = part.summary, part.names
    if request.is_over_seeds(run):
        spread, summary = "seeds", _with_seed_spread(part)
    ties = _ties(run, summary, part.rule, part.metric) if names == part.methods else {}
    seconds = times.mean_seconds(part) if request.times else None
    blocks = []
    for level in part.levels:
        rows, found = summary[summary.level == level], {}
        for name, score in part.scores.items():
            cells = _cells(rows[rows.metric == name], score, spread)
            found[part.score_labels[name]] = [
                replace(cells.get(each, Cell()), tie=ties.get((level, name, each), ""))
                for each in names
            ]
        if seconds is not None:
            found[times.SECONDS.label] = [times.cell(seconds.get((level, n))) for n in names]
        blocks.append(Block(part.level_title(level), found))
    images = f"over {'the' if run.scenes else 'n'} images"
    contents = [
        {
            "": f"Mean {images}.",
            "std": f"Mean ± standard deviation {images}.",
            "interval": f"Mean [95% interval] {images}.",
            "seeds": f"Mean {images} ± its standard deviation over the noise seeds.",
        }[spread]
    ]
    if request.intervals:
        unit = "scene" if run.scenes else "image"
        contents += footnotes.too_few_note(summary.n, unit, "intervals")
    if seconds is not None:
        contents, summary = [*contents, *times.notes(part)], _with_times(summary, seconds)
    return part.table(blocks, contents, _wide(run, summary, names, spread))
