"""Which way round a table goes, and cutting it to a width."""

from collections.abc import Callable

from opp_bench.errors import InputError, check_choice
from opp_bench.report.tables.table import Table

_MOST_COLUMNS = 9
_INCHES = {"column": 3.3, "page": 6.9}


def inches(width: str | float) -> float:
    """Of a two-column paper's `column` or `page`, or as a number."""
    text = str(width).strip().lower()
    try:
        found = _INCHES.get(text) or float(text.removesuffix("in"))
    except ValueError:
        found = 0
    if not 1.5 <= found <= 40:
        raise InputError(f"The width is column, page, or 1.5 to 40 inches; not '{width}'.")
    return found


def has_rows(table: Table, layout: str) -> bool:
    """Whether the methods are to be rows."""
    layout = check_choice(layout, ("auto", "rows", "columns"), "layout")
    return layout == "rows" or (layout == "auto" and len(table.names) > _MOST_COLUMNS)


def laid_out(table: Table, layout: str = "auto") -> Table:
    """Turned if its methods are to be rows, each under its label."""
    return table.turned(table.labels) if has_rows(table, layout) else table


def cut(table: Table, fits: Callable[[Table], bool]) -> list[Table]:
    """As few parts as fit, from left to right. A group's columns stay together if they can."""
    runs, start = [], 0
    for _, count in table.spans or [("", 1)] * len(table.names):
        run = list(range(start, start := start + count))
        runs += [run] if fits(table.only(run)) else [[column] for column in run]
    parts: list[list[int]] = []
    for run in runs:
        if parts and fits(table.only(parts[-1] + run)):
            parts[-1] += run
        else:
            parts.append(run)
    if parts and len(runs) > len(parts) > 1:  # even parts look better, where they fit too
        size = -(-len(runs) // len(parts))
        even = [
            [c for run in runs[at : at + size] for c in run] for at in range(0, len(runs), size)
        ]
        parts = even if all(fits(table.only(part)) for part in even) else parts
    return [table.only(part) for part in parts]
