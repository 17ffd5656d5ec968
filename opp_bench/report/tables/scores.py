"""Building a run's table of mean scores.

As in the paper, it has a block for each noise level, a row for each score and a column for each
method.
"""

import math
from dataclasses import replace

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.metrics.metric import Score
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.request import DEFAULTS, Request
from opp_bench.report.tables.table import TIES, Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.statistics import FEWEST
from opp_bench.runs.verdicts import BETTER, UNDECIDED


def _cells(rows: pd.DataFrame, names: list[str], score: Score, spread: str) -> list[Cell]:
    """Return one row's cells, for the columns `names`. `spread` is "std", "interval" or empty."""
    found = {row.method: row for row in rows.itertuples()}
    means = [row.mean for name, row in found.items() if name != NOISY]
    # Means that print alike are marked alike.
    places = [score.text(mean) for mean in sorted(means, reverse=score.higher_is_better)]
    cells = []
    for name in names:
        if (row := found.get(name)) is None:
            cells.append(Cell())
            continue
        mean, details = score.text(row.mean), {}
        if not math.isnan(row.std):
            details["std"] = f"± {score.text(row.std)}"
            details["interval"] = score.interval_text(row.ci_low, row.ci_high)
        place = -1 if name == NOISY else places.index(mean)
        is_second = place == 1 and len(places) > 2
        cells.append(
            Cell(mean, details.get(spread, ""), place == 0, details.get("interval", ""), is_second)
        )
    return cells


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
    parts = ["mean", *{"std": ["std"], "interval": ["std", "ci_low", "ci_high"], "": []}[spread]]
    heads = [*run.levels.columns, "metric", "n", *summary.columns.intersection(["images"])]
    rows: dict[tuple[float, str], dict[str, object]] = {}
    for each in summary.to_dict("records"):
        head = {key: each[key] for key in heads}
        row = rows.setdefault((each["level"], each["metric"]), head)
        row |= {
            f"{each['method']} {part}": round(each[part], run.scores[each["metric"]].decimals)
            for part in parts
        }
    columns = [*heads, *(f"{name} {part}" for name in names for part in parts)]
    return pd.DataFrame(list(rows.values()), columns=columns)


def distinct_labels(labels: dict[str, str]) -> dict[str, str]:
    """Return the labels by name, with the name added to any label that occurs twice."""
    every = list(labels.values())
    return {n: f"{text} ({n})" if every.count(text) > 1 else text for n, text in labels.items()}


def score_table(run: Results, request: Request = DEFAULTS) -> Table:
    """Return the table of means over the images, with their spread and all footnotes that apply."""
    rule, metric, by = run.resolve(request.select, request.metric, request.by)
    shown = {name: run.scores[name] for name in request.metrics(run, metric)}
    chosen = run.selected(rule, metric, by or "")
    whole = run.levels.added(run.summary(rule, metric, by or "", list(shown)))
    names = request.columns(run, [n for n in run.columns(chosen) if (whole.method == n).any()])
    methods, levels = list(dict.fromkeys(map(run.method_of, names))), request.levels(run)
    summary = whole[whole.method.isin(names) & whole.level.isin(levels)]
    asked = request.methods, request.scores, request.sigmas, request.variants
    if summary.empty and any(each is not None for each in asked):
        raise InputError(
            f"{run.folder} has no result among those that are asked for. Ask for more."
        )
    spread = "interval" if request.intervals else "std" * request.std
    ties = {} if names != methods else _ties(run, summary, rule, metric)
    labels = distinct_labels({name: score.label for name, score in shown.items()})
    blocks = []
    for level in (level for level in levels if (summary.level == level).any()):
        rows, found = summary[summary.level == level], {}
        for name, score in shown.items():
            cells = zip(names, _cells(rows[rows.metric == name], names, score, spread), strict=True)
            found[labels[name]] = [replace(c, tie=ties.get((level, name, n), "")) for n, c in cells]
        blocks.append(Block(f"{run.levels.title(level)}, n = {rows.n.iloc[0]}", found))
    own = chosen[chosen.column.isin(names) & chosen.level.isin(levels)]
    about = {"interval": " [95% interval]", "std": " ± standard deviation", "": ""}[spread]
    unit = "scene" if run.scenes else "image"
    origins = list(footnotes.origin_notes(run, methods, own))
    remarks = [
        footnotes.selection_note(run, rule, metric),
        f"Mean{about} over {'the' if run.scenes else 'n'} images.",
        *footnotes.by_note(run, own, by),
        *footnotes.scene_notes(run),
        footnotes.conventions_note(run, shown),
        *footnotes.copies_note(run),
        *(footnotes.too_few_note(summary.n, unit, "intervals") if request.intervals else []),
        *footnotes.input_notes(run),
        *footnotes.engine_note(run, methods),
        *origins,
        *footnotes.missing_notes(run, chosen, whole),
        *footnotes.exact_notes(run, chosen),
        *footnotes.method_notes(run, own),
        *footnotes.widening_note(run, methods),
        *footnotes.edge_note(run, own, by),
        *footnotes.unsettled_note(run, methods),
    ]
    data = _wide(run, summary, names, spread).assign(selection=f"{rule} by {metric}")
    data = data.assign(
        engines=" ".join(footnotes.engine_note(run, methods)).removeprefix("Engines: ").rstrip("."),
        conventions=footnotes.conventions_note(run, shown),
        **{"origins": " ".join(origins)} if origins else {},
    )
    printed = list(distinct_labels({name: run.label(name) for name in names}).values())
    marked = [name + run.marks(name) for name in names]
    return Table(footnotes.title(run), marked, printed, blocks, remarks, data)
