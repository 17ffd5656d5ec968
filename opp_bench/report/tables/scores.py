"""Tables in the paper's layout, before they take a format: levels × scores × methods."""

import math

import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY


def _cells(rows: pd.DataFrame, names: list[str], score: Score, intervals: bool) -> list[Cell]:
    found = {row.method: row for row in rows.itertuples()}
    gains = [score.sign * row.mean for name, row in found.items() if name != NOISY]
    # Means that print alike are marked alike.
    best = score.text(score.sign * max(gains)) if gains else None
    cells = []
    for name in names:
        if (row := found.get(name)) is None:
            cells.append(Cell())
            continue
        mean, spread, bounds = score.text(row.mean), "", ""
        if not math.isnan(row.std):
            spread = f"± {score.text(row.std)}"
            bounds = score.interval_text(row.ci_low, row.ci_high)
        cells.append(
            Cell(mean, bounds if intervals else spread, name != NOISY and mean == best, bounds)
        )
    return cells


def _wide(run: Results, summary: pd.DataFrame, names: list[str], intervals: bool) -> pd.DataFrame:
    parts = ["mean", "std", *(["ci_low", "ci_high"] if intervals else [])]
    heads = [*run.levels.columns, "metric", "n"]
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


def score_table(
    run: Results,
    select: str | None = None,
    metric: str | None = None,
    by: str | None = None,
    intervals: bool = False,
) -> Table:
    """Mean ± standard deviation over images or, with `intervals`, the mean's 95% interval."""
    rule, metric, by = run.resolve(select, metric, by)
    chosen, summary = run.selected(rule, metric, by or ""), run.summary(rule, metric, by or "")
    summary, shown = run.levels.added(summary), run.shown(metric)
    names = [name for name in run.columns(chosen) if (summary.method == name).any()]
    labels = {name: score.label for name, score in shown.items()}
    if len(set(labels.values())) < len(labels):
        labels = {name: name for name in shown}
    blocks = [
        Block(
            f"{run.levels.title(level)}, n = {rows.n.iloc[0]}",
            {
                label: _cells(rows[rows.metric == name], names, shown[name], intervals)
                for name, label in labels.items()
            },
        )
        for level, rows in summary.groupby("level")
    ]
    spread = "[95% interval]" if intervals else "± standard deviation"
    remarks = [
        footnotes.selection_note(run, rule, metric),
        f"Mean {spread} over n images.",
        footnotes.conventions_note(run, shown),
        *footnotes.copies_note(run),
        *(footnotes.too_few_note(summary.n, "image", "intervals") if intervals else []),
        *footnotes.input_notes(run),
        *footnotes.engine_note(run),
        *footnotes.missing_notes(run, chosen, summary),
        *footnotes.exact_notes(run, chosen),
        *footnotes.dvtv_notes(chosen),
        *footnotes.widening_note(run),
        *footnotes.edge_note(run, chosen, by),
        *footnotes.unsettled_note(run, run.methods),
    ]
    data = _wide(run, summary, names, intervals).assign(selection=f"{rule} by {metric}")
    data = data.assign(
        engines=" ".join(footnotes.engine_note(run)).removeprefix("Engines: ").rstrip("."),
        conventions=footnotes.conventions_note(run, shown),
    )
    return Table(
        footnotes.title(run), names, [run.label(name) for name in names], blocks, remarks, data
    )
