"""A table, before it takes a format."""

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import pandas as pd

from opp_bench.runs.verdicts import SAME, UNDECIDED

TIES = {"": "", SAME: "=", UNDECIDED: "?"}


@dataclass(frozen=True)
class Cell:
    value: str = "–"
    detail: str = ""
    """The spread, the interval or a difference."""
    best: bool = False
    interval: str = ""
    second: bool = False
    tie: str = ""
    """Its mark, if the best is not better by the verdict."""


@dataclass(frozen=True)
class Block:
    title: str
    rows: dict[str, list[Cell]]


@dataclass(frozen=True)
class Table:
    title: str
    names: list[str]
    labels: list[str]
    blocks: list[Block]
    notes: list[str]
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The same in numbers, for CSV."""
    groups: list[str] = field(default_factory=list)
    """A title above each column, once the methods are rows."""
    cites: dict[str, list[str]] = field(default_factory=dict)
    """BibTeX keys to print after a label or the title."""

    def only(self, columns: list[int]) -> "Table":
        def pick(row: list[Any]) -> list[Any]:
            return [row[index] for index in columns] if row else []

        blocks = [Block(b.title, {n: pick(row) for n, row in b.rows.items()}) for b in self.blocks]
        heads = {
            "names": pick(self.names),
            "labels": pick(self.labels),
            "groups": pick(self.groups),
        }
        return replace(self, blocks=blocks, **heads)  # type: ignore[arg-type]

    def turned(self, stubs: list[str]) -> "Table":
        """With a row for each method, under its name in `stubs`."""
        columns = [(b.title, name, row) for b in self.blocks for name, row in b.rows.items()]
        rows = {stub: [row[index] for *_, row in columns] for index, stub in enumerate(stubs)}
        groups, heads = [title for title, *_ in columns], [name for _, name, _ in columns]
        return replace(self, names=heads, labels=heads, groups=groups, blocks=[Block("", rows)])

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each group's title, with its number of columns."""
        return [(title, len(list(columns))) for title, columns in groupby(self.groups)]

    def key(self, best: str, second: str) -> list[str]:
        """The note on the marks that are in use, in a format that calls the first two so."""
        cells = [cell for block in self.blocks for row in block.rows.values() for cell in row]
        ties = {cell.tie for cell in cells}
        meanings = {
            f"{best} best in its {'column' if self.groups else 'row'}": any(c.best for c in cells),
            f"{second} second": any(cell.second for cell in cells),
            f"{TIES[SAME]} the same as the best, by the verdict": TIES[SAME] in ties,
            f"{TIES[UNDECIDED]} undecided against the best": TIES[UNDECIDED] in ties,
        }
        used = [meaning for meaning, is_used in meanings.items() if is_used]
        return [f"{'; '.join(used)}."] if used else []
