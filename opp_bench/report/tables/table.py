"""A table, before it takes a format."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Cell:
    value: str = "–"
    detail: str = ""
    """The spread, the interval or a difference."""
    best: bool = False
    interval: str = ""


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
