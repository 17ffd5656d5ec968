"""What `opp-bench run` prints: the table of scores, the result, and what could change it."""

from dataclasses import replace

from rich.text import Text

from opp_bench.errors import InputError
from opp_bench.report.tables import brief, footnotes
from opp_bench.report.tables.scores import score_table
from opp_bench.report.tables.standings import Standings, standings
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.report.tables.terminal import body, wrapped
from opp_bench.runs.head_to_head import subject_of
from opp_bench.runs.results import Results

_LINES_BELOW = 4
"""The lines for the result and its caveats. Two more offer the other notes and name the folder."""
_CLOSE = "~"


def _simplified(run: Results, table: Table) -> Table:
    """Return the table with at most one mark in a cell, and each score's direction."""

    def simple(cell: Cell) -> Cell:
        return replace(cell, second=False, tie=_CLOSE if cell.tie and not cell.best else "")

    def with_arrows(block: Block) -> Block:
        rows = zip(block.rows.items(), run.shown().values(), strict=True)
        return Block(block.title, {f"{name} {score.arrow}": row for (name, row), score in rows})

    blocks = list(map(with_arrows, table.blocks))
    return replace(table, blocks=blocks).with_cells(simple)


def _key(run: Results, table: Table) -> list[str]:
    """Return the sentences that say how to read the simplified table."""
    cells = table.cells
    spread = " ± standard deviation" * any(cell.detail for cell in cells)
    images = "the images" if run.scenes else "n images"
    lines = [f"Mean{spread} over {images}; ↑ higher is better, ↓ lower; * best."]
    if any(cell.tie for cell in cells):
        lines.append(f"{_CLOSE} marks a score that is not clearly worse than the best.")
    return [*lines, *brief.mark_key(run, run.methods)]


def _result(run: Results) -> Standings | None:
    """Return the ranking, or None if there is one method, or the table splits the methods."""
    *_, by = run.resolve(None, None, None)
    try:
        return None if by else standings(run, subject_of(run))
    except InputError:
        return None


def overview(run: Results, width: int = 80, all_notes: bool = False) -> Text:
    """Return a run's table for a terminal of this width, with a few lines above and below it.

    With `all_notes`, every footnote follows the table.
    """
    rule, metric, _ = run.resolve(None, None, None)
    table, result = _simplified(run, score_table(run)), _result(run)
    caption = [
        footnotes.title(run, is_plain=True),
        *brief.setting_lines(run, rule, metric),
        *_key(run, table),
    ]
    notes, below = table.notes, []
    if result:
        below = wrapped(result.sentence, indent="").splitlines()
        if result.has_verdicts:  # the doubts about a verdict must come with it
            conventions = footnotes.conventions_note(run, [metric])
            notes = notes + [n for n in result.notes if n not in (*notes, conventions)]
    below += brief.note_lines(notes, all_notes, _LINES_BELOW - len(below))
    above = "\n".join(wrapped(line, width) for line in caption)
    return Text("\n\n").join([Text(above), *body(table, width), Text("\n".join(below))])
