"""Laying tables out for the terminal."""

import io
import textwrap
from collections.abc import Mapping, Sequence

from rich.console import Console, RenderableType
from rich.rule import Rule
from rich.table import Column, Table
from rich.text import Text

Row = Sequence[str | Text]
GAP = 2
"""The spaces between two columns."""


def wrapped(text: str, width: int = 80, indent: str = "  ") -> str:
    return textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _text(cell: str | Text) -> Text:
    """Names are never read as rich's markup."""
    return Text(cell) if isinstance(cell, str) else cell


def column_widths(rows: Sequence[Row]) -> list[int]:
    return [
        max(line.cell_len for cell in column for line in _text(cell).split(allow_blank=True))
        for column in zip(*rows, strict=True)
    ]


def grid(heads: Row, blocks: Mapping[str, Sequence[Row]], left: Sequence[int] = ()) -> Text:
    """Blocks of rows, each under its title if it has one. Only the columns `left` align left."""
    widths = column_widths([heads, *(row for rows in blocks.values() for row in rows)])
    width = sum(widths) + GAP * (len(widths) - 1)
    room = max([width, *(len(title) + 4 for title in blocks)])
    console, lines = Console(file=io.StringIO(), width=room), []
    for title, rows in [("", [heads]), *blocks.items()]:
        columns = (
            Column(justify="left" if index in left else "right", min_width=least)
            for index, least in enumerate(widths)
        )
        table = Table.grid(*columns, padding=(0, GAP))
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
