"""Everything that is made from a run's trials: tables, figures and the report."""

import re
from collections.abc import Iterator

from matplotlib.figure import Figure

from opp_bench.imaging.writing import write_file
from opp_bench.report.figures import panels as figures
from opp_bench.report.figures import plots, style
from opp_bench.report.figures.gallery import Curve, Scene, featured
from opp_bench.report.figures.parameter_plots import parameter_plot
from opp_bench.report.html import page as report
from opp_bench.runs.results import Results


def _figures(
    run: Results, scenes: list[Scene], curves: list[Curve]
) -> Iterator[tuple[str, Figure | None]]:
    if not run.summary(by="").empty:
        yield "against-sigma", plots.against_sigma(run)
        yield "against-time", plots.against_time(run)
        yield "paired", plots.paired(run)
    yield "tuning", plots.tuning(run)
    for index, method in enumerate(run.methods):
        plain = re.fullmatch(r"[\w-]{1,60}", method, re.ASCII)
        yield f"parameters-{method if plain else index}", parameter_plot(run, method)
    if curves:
        yield "convergence", plots.convergence(run, curves)
    if "colourfulness" in run.experiment["figures"]:
        yield "discs", figures.equiluminant_discs()
    if scenes:
        shown = featured(scenes)
        yield "methods", figures.all_methods(run, shown[len(shown) // 2])
        if len(shown) > 1:
            yield "noise-levels", figures.across_sigmas(run, shown)
        if "colourfulness" in run.experiment["figures"]:
            yield "colourfulness", figures.colourfulness_of(shown[0].clean)


def write_report(
    run: Results, scenes: list[Scene], curves: list[Curve], no_pictures: str = ""
) -> None:
    """Write figures/ and then report.html. `no_pictures` says why there are no scenes."""
    drawn = {}
    with style.house_style():
        for name, figure in _figures(run, scenes, curves):
            if figure is not None:
                files = style.encode(figure)
                drawn[name] = files["png"]
                for suffix, content in files.items():
                    write_file(run.folder / "figures" / f"{name}.{suffix}", content)
    write_file(run.folder / "report.html", report.page(run, drawn, scenes, no_pictures))
