"""Tables that set a run's means beside published ones."""

import pandas as pd

from opp_bench.metrics.luma import LUMA_SCORES
from opp_bench.metrics.standard import STANDARD
from opp_bench.paper.field import FieldFigures, field_figures
from opp_bench.paper.published import comparison
from opp_bench.report.tables import footnotes
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results

UNROUNDED_LUMA = (
    "Warning: the published figures round luma to 8 bits and this run does not, which adds about "
    "0.001 to its SSIM. Use --round-luma."
)


def _paper_table(run: Results) -> Table | None:
    """Return Table 1 or 2 of Åström and Schnörr (2016), with our differences from it, or None."""
    both = comparison(run)
    if both.empty:
        return None
    names = list(both.method.unique())
    cells = {
        (row.sigma, row.metric, row.method): Cell(
            f"{row.published:.{1 if row.metric == 'psnr' else 2}f}",
            f"({STANDARD[row.metric].text(row.difference, signed=True)})",
        )
        for row in both.itertuples()
    }
    blocks = [
        Block(
            f"σ = {sigma:g}",
            {
                score.label: [cells.get((sigma, m, n), Cell()) for n in names]
                for m, score in STANDARD.items()
            },
        )
        for sigma in sorted(both.sigma.unique())
    ]
    title = f"Published Table {str(run.experiment['published'])[-1]}, with (ours − published)"
    notes = [
        "Ours is by oracle selection on PSNR, as in the paper.",
        footnotes.conventions_note(run, STANDARD),
        "The paper's own 100 images are unknown, so no data set gives its digits.",
    ]
    if candidates := footnotes.search_candidates(run):
        notes.insert(1, f"Warning: unlike in the paper, {candidates}.")
    return Table(
        title, names, [run.label(name) for name in names], blocks, notes, both, layout="columns"
    )


def _field_table(run: Results, field: FieldFigures) -> Table:
    """Return a standard benchmark's published means, with ours if they cover all of its images."""
    by = "engine" if any(len(each) > 1 for each in run.engines().values()) else ""
    ours = run.levels.added(run.summary(by=by))
    ours = ours[ours.get("images", ours.n) == field.size].rename(
        columns={"method": "column", "mean": "ours"}
    )
    chosen = run.selected(by=by)
    ours = ours.assign(method=ours.column.map(dict(zip(chosen.column, chosen.method, strict=True))))
    keys = ["level", "metric", "method"]
    both = field.table.merge(ours[[*keys, "column", "ours"]].astype({"method": str}), "left", keys)
    both = both.assign(difference=both.ours - both.published)
    cells: dict[str, dict[tuple[float, str], Cell]] = {}
    for row in both.itertuples():
        score, place = run.scores[row.metric], (row.level, row.metric)
        cells.setdefault(row.label, {})[place] = Cell(score.text(row.published))
        if not pd.isna(row.ours):
            own = Cell(score.text(row.ours), f"({score.text(row.difference, signed=True)})")
            cells.setdefault(f"our {run.called(row.column)}", {})[place] = own
    blocks = [
        Block(
            run.levels.title(level),
            {
                run.scores[metric].label: [
                    each.get((level, metric), Cell()) for each in cells.values()
                ]
                for metric in rows.metric.unique()
            },
        )
        for level, rows in both.groupby("level")
    ]
    notes = [f"Source: {field.source}."]
    if (count := len(set(run.manifest["images"].values()))) < field.size:
        notes.append(
            f"Warning: this run has only {count} of the {field.size} images, "
            "so its means cannot be compared with these."
        )
    else:
        notes += [
            *footnotes.engine_note(run),
            footnotes.conventions_note(run, both.metric.unique()),
        ]
        if both.metric.isin(LUMA_SCORES).any() and not run.experiment.get("round_luma"):
            notes.append(UNROUNDED_LUMA)
    data = run.levels.spelt_out(both.drop(columns="method").round(6))
    title = f"Published for {field.dataset}, with (ours − published)"
    return Table(title, list(cells), list(cells), blocks, notes, data, layout="columns")


def comparison_table(run: Results) -> Table | None:
    """Return the published figures beside the run's, or None if there are none for its protocol."""
    field = field_figures(run)
    return _field_table(run, field) if field else _paper_table(run)
