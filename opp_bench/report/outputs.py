"""Everything that is made from a run's trials: tables, figures and the report."""

import re
from collections.abc import Iterator

from matplotlib.figure import Figure

from opp_bench.imaging.writing import write_file
from opp_bench.report.catalogue import catalogue
from opp_bench.report.figures import panels as figures
from opp_bench.report.figures import plots, style
from opp_bench.report.figures.gallery import Curve, Scene, extremes, featured
from opp_bench.report.html import page as report
from opp_bench.runs import checksums
from opp_bench.runs.contest import Contest
from opp_bench.runs.results import Results


def _figures(
    run: Results, scenes: list[Scene], curves: list[Curve], duel: Contest | None
) -> Iterator[tuple[str, Figure | None]]:
    for name, draw in catalogue(run).items():
        method = name.removeprefix("parameters-")
        is_plain = re.fullmatch(r"[\w-]{1,60}", method, re.ASCII)
        yield name if is_plain else f"parameters-{run.methods.index(method)}", draw()
    by_place = {(s.image, run.levels.of(s.variant, s.sigma)): s for s in scenes}
    for role, row in extremes(duel).items() if duel else ():
        if duel and (scene := by_place.get((row.image, row.level))):
            yield role.replace(" ", "-"), figures.all_methods(run, scene, duel[:2])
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
    run: Results,
    scenes: list[Scene],
    curves: list[Curve],
    no_pictures: str = "",
    duel: Contest | None = None,
) -> None:
    """Write figures/ and then report.html. `no_pictures` says why there are no scenes."""
    drawn, written = {}, ["report.html"]
    with style.house_style():
        for name, figure in _figures(run, scenes, curves, duel):
            if figure is not None:
                files = style.encode(figure)
                drawn[name] = files["png"]
                for suffix, content in files.items():
                    written.append(f"figures/{name}.{suffix}")
                    write_file(run.folder / written[-1], content)
        if "against-time" in drawn:
            drawn["against-time-narrow"] = style.encoded(plots.against_time(run, True), "png")
    write_file(run.folder / "report.html", report.page(run, drawn, scenes, no_pictures, duel))
    checksums.record(run.folder, written)
