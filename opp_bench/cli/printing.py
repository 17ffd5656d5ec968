"""Commands that print a paper's tables and its protocol from stored runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from opp_bench.cli.flags import flags_of_run
from opp_bench.cli.options import Folder, Math, Metric, Select, Shown
from opp_bench.cli.runs import opened, print_table
from opp_bench.options.parsing import values


def table(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="Run folders or published runs, to set side by side."),
    ],
    select: Select = None,
    metric: Metric = None,
    by: Annotated[
        str | None,
        Option(
            metavar="image|P,Q",
            help="A row for each image, or a column for each value of these parameters.",
        ),
    ] = None,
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
    caption: Annotated[str | None, Option(help="The caption. Default: the run's title.")] = None,
    label: Annotated[str | None, Option(help="The LaTeX label, such as tab:main.")] = None,
    math: Math = False,
    notes: Annotated[
        bool, Option(help="Show the footnotes. Without them, warnings go to standard error.")
    ] = True,
    marks: Annotated[bool, Option(help="Mark the best, the second and the ties.")] = True,
    times: Annotated[bool, Option("--times", help="Add the mean time of one solve.")] = False,
    spread: Annotated[
        str, Option(help="What the standard deviation is over: images or seeds.")
    ] = "images",
    settings: Annotated[
        bool, Option("--settings", help="Show the chosen settings in place of the scores.")
    ] = False,
) -> None:
    """Print the table of one run or several, from the stored trials."""
    from opp_bench.report.tables.formats import render
    from opp_bench.report.tables.request import Request
    from opp_bench.report.tables.side_by_side import table_of

    request = Request(
        select=select,
        metric=metric,
        by=by,
        intervals=intervals,
        methods=methods,
        scores=scores,
        sigmas=values(sigmas),
        variants=variant or None,
        std=std,
        layout=layout,
        width=width,
        cite=cite,
        math=math,
        caption=caption,
        label=label,
        notes=notes,
        marks=marks,
        times=times,
        spread=spread,
        settings=settings,
    )
    found = table_of([opened(folder) for folder in folders], request, format)
    if format.lower() == "text":
        print_table(found)
    else:
        print(render(found, format), end="")


@flags_of_run("margins")
def protocol(
    folder: Folder,
    format: Annotated[str, Option(help="text, markdown or latex.")] = "text",
    methods: Shown = None,
    math: Math = False,
    select: Select = None,
    metric: Metric = None,
    margins: Any = None,
) -> None:
    """Print a paragraph for a paper, which states a run's protocol and statistics."""
    from opp_bench.report.tables.protocol import protocol_text

    print(protocol_text(opened(folder), format, math, select, metric, margins, methods))
