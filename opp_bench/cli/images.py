"""Commands that look at single image files."""

import json
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.options import RoundLuma, Scores
from opp_bench.cli.restoring import restore as restore  # released under this name
from opp_bench.cli.values import Range, values
from opp_bench.errors import InputError


def score(
    reference: Annotated[Path, Argument(help="The clean image.")],
    image: Annotated[Path, Argument(help="The image to score.")],
    as_json: Annotated[
        bool, Option("--json", help='An infinite PSNR is the string "Infinity".')
    ] = False,
    metrics: Annotated[
        str, Option(help="fast, or reference: scikit-image and colour-science.")
    ] = "fast",
    data_range: Range = None,
    scores: Scores = None,
    border: Annotated[int, Option(help="The pixels on each side that no score sees.")] = 0,
    quantise: Annotated[bool, Option("--quantise", help="Round to 8 bits first.")] = False,
    round_luma: RoundLuma = None,
) -> None:
    """Print PSNR, SSIM and CIEDE2000, or other scores."""
    from opp_bench.imaging.files import read_samples
    from opp_bench.metrics.conventions import Conventions
    from opp_bench.metrics.metric import Metric
    from opp_bench.metrics.scoring import score_named
    from opp_bench.plugins.loading import describe

    clean, other = ((read_samples(path), str(path)) for path in (reference, image))
    conventions = Conventions(border, quantise, bool(round_luma))
    try:
        found = score_named(clean, other, metrics, values(data_range), scores, conventions)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"A score failed with {describe(error)}") from error
    if as_json:
        print(json.dumps({n: json.dumps(v) if math.isinf(v) else v for n, v in found.items()}))
    else:
        parts = []
        for name, value in found.items():
            each = Metric.find(name).score
            digits = each.digits + (each.unit != "dB")  # one image can bear more than a mean
            parts.append(f"{each.label} {value:.{digits}f} {each.unit}".rstrip())
        print("   ".join(parts))


def colourfulness(
    image: Annotated[Path, Argument(help="Any image.")],
    out: Annotated[Path, Argument(help="The figure to write: .png or .pdf.")],
) -> None:
    """Draw an image beside its colourfulness γ."""
    from opp_bench.imaging.files import read_image
    from opp_bench.imaging.writing import write_file
    from opp_bench.report.figures import panels as figures
    from opp_bench.report.figures import style

    picture = read_image(image)
    if out.suffix.lower() not in (".png", ".pdf") or (out.exists() and out.samefile(image)):
        raise InputError(f"Cannot write the figure to {out}. Name a new .png or .pdf file.")
    with style.house_style():
        write_file(out, style.encode(figures.colourfulness_of(picture))[out.suffix[1:].lower()])
    print(f"Wrote {out}")
