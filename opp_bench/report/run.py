"""A finished run as users hold it."""

from dataclasses import fields
from typing import Self

from opp_bench.report.tables.formats import render
from opp_bench.report.tables.scores import score_table
from opp_bench.runs.results import Results


class Run(Results):
    """What `run` and `load` return. `select`, `metric` and `by` default to the experiment's.

    Args:
        folder: Where it is stored.
        manifest: The content of manifest.json.
        trials: The rows of trials.csv.
        search_trials: Those of search.csv, if it had a search.
        computed: The trials that this call computed.
        cached: Those that it took from the cache.

    >>> import opp_bench as ob
    >>> run = ob.run(methods="tv", set={"weight": 0.1}, limit=1, report=False, quiet=True)
    >>> run.summary().metric.unique().tolist()
    ['psnr', 'ssim', 'ciede2000']
    """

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
        """The table of mean scores.

        Args:
            select: oracle, global or cv.
            metric: The score that selects.
            by: A parameter, to give each of its values a column.
            format: text, markdown, csv or latex.
            intervals: 95% intervals in place of standard deviations.
        """

        return render(score_table(self, select, metric, by, intervals), format)
