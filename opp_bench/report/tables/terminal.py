"""Laying tables out for the terminal."""

import io
import re
import textwrap
from collections.abc import Mapping, Sequence

from rich.console import Console, RenderableType
from rich.rule import Rule
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from opp_bench.report.tables.table import Cell, Table

_SHORT = {"CIEDE2000": "CIEDE", "CIEDE2000 ↓": "CIEDE ↓"}
Row = Sequence[str | Text]
GAP = 2
"""The spaces between two columns."""


def wrapped(text: str, width: int = 80, indent: str = "  ") -> str:
    return textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _text(cell: str | Text) -> Text:
    """Return a cell as rich's `Text`, so that brackets in a name are not read as markup."""
    return Text(cell) if isinstance(cell, str) else cell


def column_widths(rows: Sequence[Row]) -> list[int]:
    return [
        max(line.cell_len for cell in column for line in _text(cell).split(allow_blank=True))
        for column in zip(*rows, strict=True)
    ]


def grid(heads: Row, blocks: Mapping[str, Sequence[Row]], left: Sequence[int] = ()) -> Text:
    """Return aligned blocks of rows, each under its title. The columns in `left` align left."""
    widths = column_widths([heads, *(row for rows in blocks.values() for row in rows)])
    width = sum(widths) + GAP * (len(widths) - 1)
    room = max([width, *(len(title) + 4 for title in blocks)])
    console, lines = Console(file=io.StringIO(), width=room), []
    for title, rows in [("", [heads]), *blocks.items()]:
        columns = (
            Column(justify="left" if index in left else "right", min_width=least)
            for index, least in enumerate(widths)
        )
        table = RichTable.grid(*columns, padding=(0, GAP))
        for row in rows:
            table.add_row(*map(_text, row))
        rule: list[RenderableType] = (
            [Rule(Text(title, "dim"), style="dim", align="left")] if title else []
        )
        for part in (*rule, table):
            for segments in console.render_lines(part):
                lines.append(Text.assemble(*((each.text, each.style or "") for each in segments)))
                lines[-1].rstrip()
    return Text("\n").join(lines)


def _terminal_rows(table: Table, stacked: bool) -> tuple[Row, dict[str, list[Row]]]:
    """Return the heads, and each block's rows. With `stacked`, a spread goes under its mean."""

    def show(cell: Cell) -> Text:
        marked = cell.tie + "*" * cell.best + "^" * cell.second + cell.value
        both = filter(None, [marked, cell.detail.replace("± ", "±")])
        return Text(("\n" if stacked else " ").join(both), "bold" if cell.best else "")

    heads = [re.sub(r" (?=\w+=)", "\n", name) if stacked else name for name in table.names]
    for index, title in enumerate(table.groups):
        is_first = not index or title != table.groups[index - 1]
        lines = [part if is_first else "" for part in title.split(", ")]
        heads[index] = "\n".join([*lines, heads[index]])
    return ["", *heads], {
        block.title: [[_SHORT.get(name, name), *map(show, row)] for name, row in block.rows.items()]
        for block in table.blocks
    }


def body(table: Table, width: int = 80) -> list[Text]:
    """Return the table without its title and notes, in lines of at most `width` characters.

    If it is too wide, each cell takes two lines, and if it still is, it is cut into parts.
    """

    def fits(part: Table) -> bool:
        heads, blocks = _terminal_rows(part, stacked)
        widths = column_widths([heads, *(row for rows in blocks.values() for row in rows)])
        return sum(widths) + GAP * (len(widths) - 1) <= width

    table, stacked = table.turned(table.names) if table.wants_rows else table, False
    stacked = not (table.groups or table.is_text or fits(table))
    left = range(len(table.names) + 1 if table.is_text else 1)
    return [grid(*_terminal_rows(part, stacked), left) for part in table.split(fits)]


def as_terminal(table: Table, width: int = 80) -> Text:
    """Return the table with its title and notes, in lines of at most `width` characters."""
    key = table.laid_out().key("*", "^")
    notes = "\n".join(wrapped(note, width) for note in [*key, *table.notes])
    parts = [Text(wrapped(table.caption or table.title, width)), *body(table, width), Text(notes)]
    return Text("\n\n").join(filter(None, parts))
