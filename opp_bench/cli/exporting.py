"""The command that saves a run's restored images."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from opp_bench.cli.options import Folder, Metric, Moved, Select, Variant
from opp_bench.cli.runs import opened
from opp_bench.options.parsing import single_values


def export(
    folder: Folder,
    out: Annotated[Path, Argument(help="The image file to write.")],
    method: Annotated[str, Option(help="A method of the run, or noisy.")],
    image: Annotated[str | None, Option(help="An image's name in trials.csv.")] = None,
    sigma: Annotated[float | None, Option(help="The noise level.")] = None,
    seed: Annotated[int | None, Option(help="The noise seed. Default: the first.")] = None,
    set_: Annotated[
        list[str] | None, Option("--set", help="PARAM=V. Default: the setting in the table.")
    ] = None,
    dataset: Moved = None,
    variant: Variant = None,
    select: Select = None,
    metric: Metric = None,
) -> None:
    """Save the restored image behind a table's score, or that of any other trial."""
    from opp_bench.execution.replay import Replay
    from opp_bench.imaging.writing import check_suffix, write_image
    from opp_bench.plugins import energy_warnings
    from opp_bench.runs.lookup import find_trial

    check_suffix(out)
    result = opened(folder)
    place = {"method": method, "image": image, "sigma": sigma, "seed": seed, "variant": variant}
    rows, how = find_trial(result, place, single_values(set_), select, metric)
    ((picture, scores),) = Replay(result, dataset).results(rows, jobs=1, quiet=True)
    write_image(out, picture)
    trial = next(rows.itertuples())
    for text in result.energy_warnings([trial.method]):
        energy_warnings.warn(text)
    print(f"Wrote {out}: {trial.method} {trial.params} ({how}), PSNR {scores['psnr']:.2f} dB")
