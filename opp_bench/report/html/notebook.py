"""Runs, tables and comparisons as a notebook shows them."""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from opp_bench.report.tables.comparison import comparison_parts
from opp_bench.report.tables.layout import laid_out
from opp_bench.report.tables.request import Request
from opp_bench.runs.results import Results


def _fragment(**values: Any) -> str:
    from opp_bench.report.html.rendering import rendered

    return rendered("notebook.html", **values)


def table_html(request: Request, **more: Any) -> str:
    table = laid_out(request.table, request.layout)
    return _fragment(title=table.title, table=table, **more)


def run_html(run: Results) -> str:
    from opp_bench.report.html.answer import answer

    return table_html(Request([run]), answer=answer(run), folder=run.folder)


class TableText(str):
    """Text that a notebook shows as `html()`."""

    _repr_html_: Callable[[], str]

    @classmethod
    def of(cls, text: str, html: Callable[[], str]) -> Self:
        (table := cls(text))._repr_html_ = html
        return table

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def shown_as_comparison(run: Results, tests: pd.DataFrame, *how: Any) -> pd.DataFrame:
    """It stays a plain frame, which shows as one again once it is changed."""
    original = tests.copy()

    def html() -> str | None:
        if not tests.equals(original):
            return pd.DataFrame._repr_html_(tests)
        title, heads, rows, notes = comparison_parts(run, tests, *how)
        return _fragment(title=title, heads=heads, rows=rows, notes=notes)

    object.__setattr__(tests, "_repr_html_", html)
    return tests
