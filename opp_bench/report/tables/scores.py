"""Tables in the paper's layout, before they take a format: σ blocks × metrics × methods."""

import math

import pandas as pd

from opp_bench.metrics.printing import interval_text, number
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.selection import METRICS, NOISY, sign


def _cells(rows: pd.DataFrame, names: list[str], metric: str, intervals: bool) -> list[Cell]:
    found = {row.method: row for row in rows.itertuples()}
    gains = [sign(metric) * row.mean for name, row in found.items() if name != NOISY]
    # Means that print alike are marked alike.
    best = number(sign(metric) * max(gains), metric) if gains else None
    cells = []
    for name in names:
        if (row := found.get(name)) is None:
            cells.append(Cell())
            continue
        mean, spread, bounds = number(row.mean, metric), "", ""
        if not math.isnan(row.std):
            spread = f"± {number(row.std, metric)}"
            bounds = interval_text(row.ci_low, row.ci_high, metric)
        cells.append(
            Cell(mean, bounds if intervals else spread, name != NOISY and mean == best, bounds)
        )
    return cells


def _wide(summary: pd.DataFrame, names: list[str], intervals: bool) -> pd.DataFrame:
    parts = ["mean", "std", *(["ci_low", "ci_high"] if intervals else [])]
    rows: dict[tuple[float, str], dict[str, object]] = {}
    for each in summary.to_dict("records"):
        head = {key: each[key] for key in ("sigma", "metric", "n")}
        row = rows.setdefault((each["sigma"], each["metric"]), head)
        row |= {f"{each['method']} {part}": round(each[part], 6) for part in parts}
    columns = ["sigma", "metric", "n", *(f"{name} {part}" for name in names for part in parts)]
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
    names = [name for name in run.columns(chosen) if (summary.method == name).any()]
    blocks = [
        Block(
            f"σ = {sigma:g}, n = {rows.n.iloc[0]}",
            {
                label: _cells(rows[rows.metric == m], names, m, intervals)
                for m, label in METRICS.items()
            },
        )
        for sigma, rows in summary.groupby("sigma")
    ]
    spread = "[95% interval]" if intervals else "± standard deviation"
    remarks = [
        footnotes.selection_note(run, rule, metric),
        f"Mean {spread} over n images.",
        *footnotes.copies_note(run),
        *(footnotes.too_few_note(summary.n, "image", "intervals") if intervals else []),
        *footnotes.declip_note(run),
        *footnotes.engine_note(run),
        *footnotes.missing_notes(run, chosen, summary),
        *footnotes.exact_notes(run, chosen),
        *footnotes.dvtv_notes(chosen),
        *footnotes.widening_note(run),
        *footnotes.edge_note(run, chosen, by),
        *footnotes.unsettled_note(run, run.methods),
    ]
    data = _wide(summary, names, intervals).assign(selection=f"{rule} by {metric}")
    data = data.assign(
        engines=" ".join(footnotes.engine_note(run)).removeprefix("Engines: ").rstrip(".")
    )
    return Table(
        footnotes.title(run), names, [run.label(name) for name in names], blocks, remarks, data
    )
