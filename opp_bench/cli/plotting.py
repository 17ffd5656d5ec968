"""Commands that draw a paper's figures."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.options import Folder, Metric, Moved, Select, Shown, Variant
from opp_bench.cli.runs import opened
from opp_bench.errors import InputError

FigureFile = Annotated[Path, Argument(help="The figure to write: a .pdf or .png file.")]


def _format_of(out: Path) -> str:
    if (format := out.suffix[1:].lower()) not in ("pdf", "png"):
        raise InputError(f"Cannot tell a figure's format from {out}. End it with .pdf or .png.")
    return format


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
    width: Annotated[str, Option(help="The figure's width: column, page or inches.")] = "page",
    select: Select = None,
    metric: Metric = None,
    dataset: Moved = None,
) -> None:
    """Draw the methods side by side on one image, with an enlarged crop and their scores."""
    from opp_bench.imaging.writing import write_file
    from opp_bench.report.comparison_figure import panel
    from opp_bench.report.figures.style import encoded
    from opp_bench.report.tables.request import Request

    format = _format_of(out)
    request = Request(select, metric, methods=methods, sigmas=sigma, variants=variant, width=width)
    drawn = panel(opened(folder), request, image, crop, errors, dataset)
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
