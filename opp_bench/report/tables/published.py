"""Our figures beside published ones."""

from opp_bench.metrics.standard import STANDARD
from opp_bench.paper.published import comparison
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results


def comparison_table(run: Results) -> Table | None:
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
    title = f"Published Table {run.experiment['published'][-1]}, with (ours − published)"
    notes = [
        "Ours is by oracle selection on PSNR, as in the paper.",
        "The paper's own 100 images are unknown, so no data set gives its digits.",
    ]
    return Table(title, names, [run.label(name) for name in names], blocks, notes, both)
