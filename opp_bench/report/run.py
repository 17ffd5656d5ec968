"""A finished run as users hold it."""

from dataclasses import fields
from typing import Self

from opp_bench.report.tables.formats import render
from opp_bench.report.tables.scores import score_table
from opp_bench.runs.results import Results


class Run(Results):
    """What `run` and `load` return."""

    @classmethod
    def of(cls, results: Results) -> Self:
        return cls(*(getattr(results, each.name) for each in fields(results)))

    def table(
        self,
        select: str | None = None,
        metric: str | None = None,
        by: str | None = None,
        format: str = "text",
        intervals: bool = False,
    ) -> str:
        """The paper's table as text, markdown, csv or latex."""

        return render(score_table(self, select, metric, by, intervals), format)
