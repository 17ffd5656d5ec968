"""A table as terminal text, Markdown, CSV or booktabs LaTeX."""

import csv

from rich.text import Text

from opp_bench.errors import check_choice
from opp_bench.report.tables.latex import as_latex
from opp_bench.report.tables.layout import cut, has_rows, laid_out
from opp_bench.report.tables.table import Cell, Table
from opp_bench.report.tables.terminal import GAP, Row, column_widths, grid, wrapped
from opp_bench.support import escaping

SUFFIXES = {"text": "txt", "markdown": "md", "csv": "csv", "latex": "tex"}
_SHORT = {"CIEDE2000": "CIEDE"}


def _terminal_rows(table: Table, stacked: bool) -> tuple[Row, dict[str, list[Row]]]:
    def show(cell: Cell) -> Text:
        marked = cell.tie + "*" * cell.best + "^" * cell.second + cell.value
        both = filter(None, [marked, cell.detail.replace("± ", "±")])
        return Text(("\n" if stacked else " ").join(both), "bold" if cell.best else "")

    heads = ["\n".join(n.rsplit(" ", 1)) if stacked and "=" in n else n for n in table.names]
    for index, title in enumerate(table.groups):
        is_first = not index or title != table.groups[index - 1]
        lines = [part if is_first else "" for part in title.split(", ")]
        heads[index] = "\n".join([*lines, heads[index]])
    return ["", *heads], {
        block.title: [[_SHORT.get(name, name), *map(show, row)] for name, row in block.rows.items()]
        for block in table.blocks
    }


def as_terminal(table: Table, width: int = 80, layout: str = "auto") -> Text:
    """Each cell on one line if that fits; otherwise on two, and the table in several parts."""

    def fits(part: Table) -> bool:
        heads, blocks = _terminal_rows(part, stacked)
        widths = column_widths([heads, *(row for rows in blocks.values() for row in rows)])
        return sum(widths) + GAP * (len(widths) - 1) <= width

    table, stacked = table.turned(table.names) if has_rows(table, layout) else table, False
    stacked = not (table.groups or fits(table))
    grids = [grid(*_terminal_rows(part, stacked), [0]) for part in cut(table, fits)]
    notes = "\n".join(wrapped(note, width) for note in [*table.key("*", "^"), *table.notes])
    return Text("\n\n").join([Text(wrapped(table.title, width)), *grids, Text(notes)])


def _markdown(table: Table) -> str:
    def row(*cells: str) -> str:
        return f"| {' | '.join(cells)} |"

    def show(cell: Cell) -> str:
        emphasis = "**" if cell.best else "*" * cell.second
        return f"{cell.tie} {emphasis}{f'{cell.value} {cell.detail}'.strip()}{emphasis}".strip()

    heads = [", ".join(pair) for pair in zip(table.groups, table.labels, strict=False)]
    stubs = 1 if table.groups else 2
    lines = [escaping.markdown(table.title), ""]
    lines.append(row(*[""] * stubs, *map(escaping.markdown, heads or table.labels)))
    lines.append(row(*["---"] * stubs, *["--:"] * len(table.labels)))
    for block in table.blocks:
        for index, (name, cells) in enumerate(block.rows.items()):
            titles = ["" if index else block.title, name][-stubs:]
            lines.append(row(*map(escaping.markdown, titles), *map(show, cells)))
    notes = [*table.key("Bold:", "italic:"), *table.notes]
    return "\n".join([*lines, "", *(f"- {escaping.markdown(note)}" for note in notes)])


def _csv(table: Table) -> str:
    data = table.data.rename(columns=escaping.cell)
    data = data.map(lambda value: escaping.cell(value) if isinstance(value, str) else value)
    return str(data.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)).rstrip()


def render(
    table: Table, format: str, layout: str = "auto", width: str | float | None = None
) -> str:
    """`table` in one of the formats in `SUFFIXES`. Only LaTeX has a `width`."""
    writers = {
        "text": lambda: as_terminal(table, layout=layout).plain,
        "markdown": lambda: _markdown(laid_out(table, layout)),
        "csv": lambda: _csv(table),
        "latex": lambda: as_latex(table, layout, width),
    }
    return writers[check_choice(format, writers, "format")]() + "\n"
