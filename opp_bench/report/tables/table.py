"""The contents of a table, independent of the format in which it is printed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import pandas as pd

from opp_bench.errors import check_choice
from opp_bench.report.tables.bibliography import Reference
from opp_bench.runs.verdicts import SAME, UNDECIDED

TIES = {"": "", SAME: "=", UNDECIDED: "?"}
_MOST_COLUMNS = 9


@dataclass(frozen=True)
class Cell:
    """One printed mean, with its marks."""

    value: str = "–"
    detail: str = ""
    """What follows the value: its standard deviation, its interval or a difference."""
    best: bool = False
    second: bool = False
    tie: str = ""
    """The mark = or ?, if the verdict does not find the best method better than this one."""

    @property
    def text(self) -> str:
        return f"{self.value} {self.detail}".strip()


@dataclass(frozen=True)
class Block:
    """The rows under one subheading, by their names."""

    title: str
    rows: dict[str, list[Cell]]


@dataclass(frozen=True)
class Table:
    """Blocks of rows under a title, with footnotes. As it is built, each method has a column."""

    title: str
    names: list[str]
    """The column heads for the terminal."""
    labels: list[str]
    """The column heads for print and HTML."""
    blocks: list[Block]
    notes: list[str]
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The table's contents as numbers, for CSV."""
    groups: list[str] = field(default_factory=list)
    """A heading above each column. It is empty until `turned` makes the methods rows."""
    layout: str = "auto"
    """Whether the methods are `rows` or `columns`. With `auto`, they are rows if they are many."""
    width: str | float | None = None
    """The width of the LaTeX form: `column`, `page` or inches."""
    references: dict[str, list[Reference]] = field(default_factory=dict)
    """The BibTeX entries that belong to the title and to each label."""
    cite: bool = False
    """Whether the LaTeX form cites `references`."""
    is_text: bool = False
    """Whether the cells hold words and not scores. They are then aligned left."""
    caption: str | None = None
    """The user's own caption, which takes the place of the title."""
    label: str | None = None
    """The key by which a LaTeX document refers to the table."""
    formulas: tuple[str, ...] = ()
    """The labels and the caption in which text between $ signs is mathematics."""
    has_key: bool = True
    """Whether a footnote explains the marks."""

    def only(self, columns: list[int]) -> "Table":
        """Return the table with only the columns at these indices."""

        def pick(row: list[Any]) -> list[Any]:
            return [row[index] for index in columns] if row else []

        blocks = [Block(b.title, {n: pick(row) for n, row in b.rows.items()}) for b in self.blocks]
        names, labels, groups = map(pick, (self.names, self.labels, self.groups))
        return replace(self, blocks=blocks, names=names, labels=labels, groups=groups)

    def with_cells(self, change: Callable[[Cell], Cell]) -> "Table":
        """Return the table with `change` applied to every cell."""
        blocks = [
            Block(block.title, {name: list(map(change, row)) for name, row in block.rows.items()})
            for block in self.blocks
        ]
        return replace(self, blocks=blocks)

    def turned(self, stubs: list[str]) -> "Table":
        """Return the transposed table, with a row for each method under its name in `stubs`."""
        columns = [(b.title, name, row) for b in self.blocks for name, row in b.rows.items()]
        rows = {stub: [row[index] for *_, row in columns] for index, stub in enumerate(stubs)}
        groups, heads = [title for title, *_ in columns], [name for _, name, _ in columns]
        return replace(self, names=heads, labels=heads, groups=groups, blocks=[Block("", rows)])

    @property
    def wants_rows(self) -> bool:
        """Whether `layout` asks for a row for each method."""
        layout = check_choice(self.layout, ("auto", "rows", "columns"), "layout")
        return layout == "rows" or (layout == "auto" and len(self.names) > _MOST_COLUMNS)

    def laid_out(self) -> "Table":
        """Return the table as `layout` asks for it."""
        return self.turned(self.labels) if self.wants_rows else self

    def split(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """Cut the table into the fewest parts that fit, keeping a group whole where it can."""
        spans, start = [], 0
        for _, count in self.spans or [("", 1)] * len(self.names):
            span = list(range(start, start := start + count))
            spans += [span] if fits(self.only(span)) else [[column] for column in span]
        parts: list[list[int]] = []
        for span in spans:
            if parts and fits(self.only(parts[-1] + span)):
                parts[-1] += span
            else:
                parts.append(span)
        if parts and len(spans) > len(parts) > 1:  # even parts look better, where they fit too
            size = -(-len(spans) // len(parts))
            even = [
                [c for span in spans[at : at + size] for c in span]
                for at in range(0, len(spans), size)
            ]
            parts = even if all(fits(self.only(part)) for part in even) else parts
        return [self.only(part) for part in parts]

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each heading in `groups`, with the number of columns under it."""
        return [(title, len(list(columns))) for title, columns in groupby(self.groups)]

    @property
    def cells(self) -> list[Cell]:
        return [cell for block in self.blocks for row in block.rows.values() for cell in row]

    def key(self, best: str, second: str) -> list[str]:
        """Return the footnote that explains the marks in use, or an empty list if there are none.

        `best` and `second` say how the format marks those two, such as "Bold:" and "italic:".
        """
        cells = self.cells
        ties = {cell.tie for cell in cells}
        meanings = {
            f"{best} best in its {'column' if self.groups else 'row'}": any(c.best for c in cells),
            f"{second} second": any(cell.second for cell in cells),
            f"{TIES[SAME]} the same as the best, by the verdict": TIES[SAME] in ties,
            f"{TIES[UNDECIDED]} undecided against the best": TIES[UNDECIDED] in ties,
        }
        used = [meaning for meaning, is_used in meanings.items() if is_used]
        return [f"{'; '.join(used)}."] if used and self.has_key else []
