"""Commands that draw a paper's figures."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.options import Folder, Math, Metric, Moved, Select, Shown, Variant
from opp_bench.cli.runs import opened
from opp_bench.errors import InputError
from opp_bench.options.parsing import single_values, values

FigureFile = Annotated[Path, Argument(help="The figure to write: a .pdf or .png file.")]
Width = Annotated[str, Option(help="The figure's width: column, page or inches.")]


def _format_of(out: Path) -> str:
    if (format := out.suffix[1:].lower()) not in ("pdf", "png"):
        raise InputError(f"Cannot tell a figure's format from {out}. End it with .pdf or .png.")
    return format


def plot(
    folder: Folder,
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            help="against-sigma, against-time, paired, tuning, parameters-METHOD, convergence, "
            "trace-psnr or trace-energy.",
        ),
    ],
    out: FigureFile,
    methods: Shown = None,
    scores: Annotated[
        str | None, Option(help="A panel for each of these scores. Default: the one that selects.")
    ] = None,
    sigmas: Annotated[
        str | None,
        Option(help="Show these noise levels. Default: all, or in convergence the middle."),
    ] = None,
    variant: Annotated[
        list[str] | None, Option(help="Show this variant, such as scale=2. May be repeated.")
    ] = None,
    select: Select = None,
    metric: Metric = None,
    width: Width = "column",
    math: Math = False,
    bars: Annotated[
        str | None,
        Option(
            help="In against-sigma: interval, std or none. Default: interval, from 5 scenes on."
        ),
    ] = None,
    parameters: Annotated[
        str | None, Option(help="In parameters-METHOD: the parameter X, or X,Y for a heat map.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        Option("--set", help="In parameters-METHOD: PARAM=V holds another one. Default: its best."),
    ] = None,
    image: Annotated[
        str | None, Option(help="In convergence: an image, or all. Default: the median by PSNR.")
    ] = None,
    against: Annotated[
        str | None, Option(help="In convergence: iterations (the default) or seconds.")
    ] = None,
    curves: Annotated[
        str | None, Option(help="In convergence: energy or psnr. Default: both.")
    ] = None,
    dataset: Moved = None,
) -> None:
    """Draw a plot at the width of a paper's column, and print a caption for it."""
    from opp_bench.execution.replay import check_not_data
    from opp_bench.imaging.writing import write_file
    from opp_bench.report import catalogue
    from opp_bench.report.figures.style import encoded
    from opp_bench.report.figures.view import PlotRequest

    format = _format_of(out)
    request = PlotRequest(
        select=select,
        metric=metric,
        methods=methods,
        scores=scores,
        sigmas=values(sigmas),
        variants=variant or None,
        width=width,
        math=math,
        bars=bars,
        parameters=parameters,
        set=single_values(set_) or None,
        image=image,
        against=against,
        curves=curves,
        dataset=dataset,
    )
    check_not_data(run := opened(folder), out, dataset)
    drawn = catalogue.plot(run, kind, request)
    write_file(out, encoded(drawn.figure, format))
    print(f"Wrote {out}: {' '.join(drawn.caption.split())}")


def figure(
    folder: Folder,
    out: FigureFile,
    image: Annotated[str | None, Option(help="The image. Default: the median by PSNR.")] = None,
    sigma: Annotated[float | None, Option(help="The noise level. Default: the middle one.")] = None,
    methods: Shown = None,
    crop: Annotated[
        str | None, Option(help="X,Y,W,H to enlarge. Default: where the methods differ most.")
    ] = None,
    variant: Variant = None,
    errors: Annotated[bool, Option("--errors", help="Add maps of CIEDE2000.")] = False,
    width: Width = "page",
    select: Select = None,
    metric: Metric = None,
    dataset: Moved = None,
    math: Math = False,
) -> None:
    """Draw the methods side by side on one image, with an enlarged crop and their scores."""
    from opp_bench.execution.replay import check_not_data
    from opp_bench.imaging.writing import write_file
    from opp_bench.report.comparison_figure import panel
    from opp_bench.report.figures.style import encoded
    from opp_bench.report.tables.request import Request

    format = _format_of(out)
    request = Request(
        select, metric, methods=methods, sigmas=sigma, variants=variant, width=width, math=math
    )
    check_not_data(run := opened(folder), out, dataset)
    drawn = panel(run, request, image, crop, errors, dataset)
    write_file(out, encoded(drawn.figure, format))
    print(f"Wrote {out}: {drawn.caption}")


def colourfulness(
    image: Annotated[Path, Argument(help="The image to show.")], out: FigureFile
) -> None:
    """Draw an image beside its colourfulness γ."""
    from opp_bench.imaging.files import read_image
    from opp_bench.imaging.writing import write_file
    from opp_bench.report.figures import image_figures, style

    picture, format = read_image(image), _format_of(out)
    if out.exists() and out.samefile(image):
        raise InputError(f"Cannot write the figure to {out}. Name a new .png or .pdf file.")
    with style.house_style():
        write_file(out, style.encoded(image_figures.colourfulness_of(picture), format))
    print(f"Wrote {out}")
