"""A table as a user asks for it: of one run or several, in any format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from opp_bench.errors import InputError, check_choice
from opp_bench.report.tables import bibliography
from opp_bench.report.tables.excerpt import WHOLE, Excerpt, as_list
from opp_bench.report.tables.formats import SUFFIXES, render
from opp_bench.report.tables.scores import score_table
from opp_bench.report.tables.side_by_side import side_by_side
from opp_bench.report.tables.table import Table
from opp_bench.runs.results import Results


@dataclass
class Request:
    """The arguments are those of `Run.table`."""

    runs: Sequence[Results]
    select: str | None = None
    metric: str | None = None
    by: str | None = None
    intervals: bool = False
    excerpt: Excerpt = WHOLE
    std: bool = True
    layout: str = "auto"
    width: str | float | None = None
    cite: bool = False

    def __post_init__(self) -> None:
        if not self.runs:
            raise InputError("Name a run folder, or a published run.")
        self.excerpt.check(self.runs)
        if len(self.runs) > 1 and self.layout.lower() == "auto":
            self.layout = "rows"

    @cached_property
    def table(self) -> Table:
        how = self.select, self.metric, self.by, self.intervals, self.excerpt, self.std
        whole, *_ = tables = [score_table(run, *how) for run in self.runs]
        if len(tables) > 1:
            whole = side_by_side(self.runs, tables, as_list(self.excerpt.methods) or [])
        return whole

    def _references(self) -> dict[str, list[bibliography.Reference]]:
        """By the label or title that they follow."""
        found = {self.table.title: [r for run in self.runs for r in bibliography.of_data(run)]}
        for name, label in zip(self.table.names, self.table.labels, strict=True):
            each = (bibliography.of_method(r, r.method_of(name.rstrip("†‡"))) for r in self.runs)
            found[label] = next(filter(None, each), [])
        return found

    def text(self, format: str) -> str:
        format = check_choice(format, [*SUFFIXES, "bibtex"], "format")
        references = self._references() if self.cite or format == "bibtex" else {}
        if format == "bibtex":
            return bibliography.as_bibtex(each for some in references.values() for each in some)
        cites = {
            text: list(dict.fromkeys(r.key for r in some)) for text, some in references.items()
        }
        return render(replace(self.table, cites=cites), format, self.layout, self.width)
