"""The command that prints a paper's tables from stored runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.options import Metric, Select, Shown
from opp_bench.cli.runs import opened, print_table
from opp_bench.options.parsing import values


def table(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="Run folders or published runs, to set side by side."),
    ],
    select: Select = None,
    metric: Metric = None,
    by: Annotated[str | None, Option(help="One column for each value of this parameter.")] = None,
    format: Annotated[str, Option(help="text, markdown, csv, latex or bibtex.")] = "text",
    intervals: Annotated[
        bool, Option("--intervals", help="95% intervals in place of ± std.")
    ] = False,
    methods: Shown = None,
    scores: Shown = None,
    sigmas: Shown = None,
    variant: Annotated[
        list[str] | None, Option(help="Show this variant, such as scale=2. May be repeated.")
    ] = None,
    std: Annotated[bool, Option(help="Show standard deviations.")] = True,
    layout: Annotated[str, Option(help="The methods as rows or columns, or auto.")] = "auto",
    width: Annotated[
        str | None, Option(help="A LaTeX table's width: column, page or inches. Default: 4.75.")
    ] = None,
    cite: Annotated[bool, Option("--cite", help="In LaTeX, cite what bibtex gives.")] = False,
) -> None:
    """Print the table of one run or several, from the stored trials."""
    from opp_bench.report.tables.formats import render
    from opp_bench.report.tables.request import Request
    from opp_bench.report.tables.side_by_side import table_of

    shown = methods, scores, values(sigmas), variant or None
    request = Request(select, metric, by, intervals, *shown, std, layout, width, cite)
    found = table_of([opened(folder) for folder in folders], request)
    if format.lower() == "text":
        print_table(found)
    else:
        print(render(found, format), end="")
