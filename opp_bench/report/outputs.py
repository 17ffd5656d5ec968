"""Writing a run's figures and report.html into its folder."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from matplotlib.figure import Figure

from opp_bench.execution.workers.sharing import shared
from opp_bench.imaging.writing import write_file
from opp_bench.report.catalogue import catalogue
from opp_bench.report.figures import image_figures, plots, style
from opp_bench.report.figures.examples import Curve, Example, extremes, featured
from opp_bench.report.figures.view import Drawn, NothingToPlotError, PlotRequest, View
from opp_bench.report.html import page as report
from opp_bench.report.tables.request import inches
from opp_bench.runs import checksums
from opp_bench.runs.head_to_head import HeadToHead
from opp_bench.runs.results import Results

_WIDE, _NARROW = 9.0, inches("column")
_DPI = {_WIDE: 150, _NARROW: 220}
_NOT_ON_THE_PAGE = ("methods", "noise-levels", "wins-", "loses-")  # the viewer shows these

AtWidth = Callable[[float], Figure]
"""A function that draws a figure for a width in inches."""


def _plot(run: Results, draw: Callable[[View], Drawn], width: float) -> Figure:
    scores = list(run.shown()) if draw is plots.against_sigma else None
    view = View(run, PlotRequest(scores=scores, width=width), _DPI[width], has_caption=False)
    return draw(view).figure


def _figures(
    run: Results, examples: list[Example], curves: list[Curve], head_to_head: HeadToHead | None
) -> Iterator[tuple[str, AtWidth]]:
    """Yield the stem of each figure's files, and the function that draws it."""
    for name, kind in catalogue(run).items():
        method = name.removeprefix("parameters-")
        # A method's number stands in for a name that is unsafe in a file name, or that could clash.
        is_plain = re.fullmatch(r"(?!\d+$|.*-narrow$)[\w-]{1,60}", method, re.ASCII)
        stem = name if is_plain else f"parameters-{run.methods.index(method)}"
        yield stem, partial(_plot, run, kind.draw)
    by_place = {(s.image, run.levels.of(s.variant, s.sigma)): s for s in examples}
    for role, row in extremes(head_to_head).items() if head_to_head else ():
        if head_to_head and (example := by_place.get((row.image, row.level))):
            draw = partial(image_figures.all_methods, run, example, head_to_head[:2])
            yield role.replace(" ", "-"), draw
    if curves:
        yield "convergence", partial(_plot, run, partial(plots.stopping_rules, curves=curves))
    if "colourfulness" in run.experiment["figures"]:
        yield "discs", image_figures.equiluminant_discs
    if examples:
        shown = featured(examples)
        yield "methods", partial(image_figures.all_methods, run, shown[len(shown) // 2], None)
        if len(shown) > 1:
            yield "noise-levels", lambda _: image_figures.across_sigmas(run, shown)
        if "colourfulness" in run.experiment["figures"]:
            yield "colourfulness", partial(image_figures.colourfulness_of, shown[0].clean)


def _encoded(name: str, draw: AtWidth) -> dict[str, bytes]:
    """Return a figure as `png` and `pdf`, and as a `narrow` PNG if the page shows it."""
    forms = {}
    with style.house_style(), suppress(NothingToPlotError):
        figure = draw(_WIDE)
        forms = {suffix: style.encoded(figure, suffix) for suffix in ("png", "pdf")}
        if not name.startswith(_NOT_ON_THE_PAGE):
            forms["narrow"] = style.encoded(draw(_NARROW), "png")
    return forms


def write_report(
    run: Results,
    examples: list[Example],
    curves: list[Curve],
    no_pictures: str = "",
    head_to_head: HeadToHead | None = None,
) -> None:
    """Write figures/ and then report.html, which also gets a narrow form of each plot for phones.

    Args:
        run: The finished run.
        examples: The images to show, with their results.
        curves: The data of the figure of stopping rules, which is left out if there are none.
        no_pictures: The sentence to print if there are no examples.
        head_to_head: The image-by-image comparison of two methods, at the levels of the examples.
    """
    figures, written = dict(_figures(run, examples, curves, head_to_head)), ["report.html"]
    tasks = [partial(_encoded, name, draw) for name, draw in figures.items()]

    def on_the_page() -> dict[str, bytes]:
        drawn: dict[str, bytes] = {}
        for name, forms in zip(figures, reversed(finished()), strict=True):
            for suffix in (suffix for suffix in ("png", "pdf") if suffix in forms):
                written.append(f"figures/{name}.{suffix}")
                write_file(run.folder / written[-1], forms[suffix])
            names = {"png": name, "narrow": f"{name}-narrow"}
            drawn |= {names[form]: forms[form] for form in names if form in forms}
        return drawn

    # The figures of images are last and take longest, so they start first.
    with shared(tasks[::-1]) as finished:
        page = report.page(run, on_the_page, examples, no_pictures, head_to_head)
    write_file(run.folder / "report.html", page)
    checksums.record(run.folder, written)
