"""Runs, tables and comparisons as a notebook shows them."""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from opp_bench.report.html.rendering import rendered
from opp_bench.report.tables.comparison import comparison_parts
from opp_bench.report.tables.side_by_side import table_of
from opp_bench.report.tables.table import Table
from opp_bench.runs.results import Results


def table_html(table: Table, **more: Any) -> str:
    """Return a table as HTML. `more` holds further values for the template notebook.html."""
    return rendered("notebook.html", title=table.title, table=table.laid_out(), **more)


def run_html(run: Results) -> str:
    """Return a run's verdict, score table and warnings as HTML."""
    from opp_bench.report.html.answer import answer

    run = run.in_print()
    return table_html(table_of([run]), answer=answer(run), folder=run.folder)


class TableText(str):
    """A table's plain text, which a notebook displays as HTML."""

    _repr_html_: Callable[[], str]

    @classmethod
    def of(cls, text: str, html: Callable[[], str]) -> Self:
        """Return `text`, with the function that makes its HTML when a notebook asks."""
        (table := cls(text))._repr_html_ = html
        return table

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Pickle as plain text, which leaves out the function."""
        return str, (str(self),)


def shown_as_comparison(run: Results, tests: pd.DataFrame, *how: Any) -> pd.DataFrame:
    """Return `tests`, a result of `Run.compare`, set up to display with its verdicts and footnotes.

    It stays an ordinary DataFrame, and displays as one once it is edited. `how` holds the `select`,
    `metric` and `margins` of the comparison.
    """
    original = tests.copy()

    def html() -> str | None:
        if not tests.equals(original):
            return pd.DataFrame._repr_html_(tests)
        title, heads, rows, notes = comparison_parts(run.in_print(), tests, *how)
        return rendered("notebook.html", title=title, heads=heads, rows=rows, notes=notes)

    object.__setattr__(tests, "_repr_html_", html)
    return tests
