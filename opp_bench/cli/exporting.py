"""The command that saves a run's restored images."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from opp_bench.cli.options import Folder, Metric, Moved, Select, Variant
from opp_bench.cli.runs import opened
from opp_bench.errors import InputError
from opp_bench.options.parsing import single_values
from opp_bench.support.phrases import counted

if TYPE_CHECKING:
    from opp_bench.report.supplement import Exported
    from opp_bench.runs.results import Results

_MOST_FAULTS = 5


def _export_one(run: "Results", out: Path, dataset: str | None, *choice: Any) -> None:
    """Write one trial's picture. `choice` holds the arguments of `find_trial`."""
    from opp_bench.execution.replay import Replay, check_not_data
    from opp_bench.imaging.writing import check_suffix, write_image
    from opp_bench.plugins import energy_warnings
    from opp_bench.runs.lookup import find_trial

    check_suffix(out)
    check_not_data(run, out, dataset)
    rows, how = find_trial(run, *choice)
    ((picture, scores),) = Replay(run, dataset).results(rows, jobs=1, quiet=True)
    write_image(out, picture)
    trial = next(rows.itertuples())
    for text in run.energy_warnings([trial.method]):
        energy_warnings.warn(text)
    print(f"Wrote {out}: {trial.method} {trial.params} ({how}), PSNR {scores['psnr']:.2f} dB")


def _tell(done: "Exported", out: Path) -> None:
    """Print what an export of all pictures has done, and exit with 1 if any is left out."""
    present = f" The folder already had {done.present:,}." * bool(done.present)
    index = f" {out / 'index.csv'} has their scores and settings." * bool(
        done.written + done.present
    )
    print(
        f"Wrote {counted(done.written, 'picture')} to {out}, with {done.selection}.{present}{index}"
    )
    for sentence in done.faults[:_MOST_FAULTS]:
        print(sentence, file=sys.stderr)
    if done.faults:
        print(f"{counted(len(done.faults), 'picture')} could not be made.", file=sys.stderr)
        raise typer.Exit(1)


def export(
    folder: Folder,
    out: Annotated[Path, Argument(help="The image file to write, or with --all a folder.")],
    method: Annotated[
        str | None, Option(help="A method of the run, or noisy. With --all, several, or clean.")
    ] = None,
    every: Annotated[
        bool,
        Option(
            "--all",
            help="Write every selected picture, the clean and degraded ones, and an index. "
            "--method, --image, --sigma, --seed and --variant then narrow it.",
        ),
    ] = False,
    image: Annotated[str | None, Option(help="An image's name in trials.csv.")] = None,
    sigma: Annotated[float | None, Option(help="The noise level.")] = None,
    seed: Annotated[
        int | None, Option(help="The noise seed. Default: the first, or with --all every one.")
    ] = None,
    set_: Annotated[
        list[str] | None, Option("--set", help="PARAM=V. Default: the setting in the table.")
    ] = None,
    dataset: Moved = None,
    variant: Variant = None,
    select: Select = None,
    metric: Metric = None,
) -> None:
    """Save the restored image behind a table's score, that of any other trial, or all selected."""
    from opp_bench.experiment.file import resolve_dataset
    from opp_bench.plugins import energy_warnings
    from opp_bench.report.supplement import export_all
    from opp_bench.report.tables.request import Request

    if not every and method is None:
        raise InputError("Name a method with --method, or export every picture with --all.")
    if every and set_:
        raise InputError("--all writes the selected settings, so it takes no --set. Leave one out.")
    run, dataset = opened(folder), dataset and resolve_dataset(dataset, Path.cwd())
    place = {"method": method, "image": image, "sigma": sigma, "seed": seed, "variant": variant}
    if not every:
        return _export_one(run, out, dataset, place, single_values(set_), select, metric)
    done = export_all(run, out, place, Request(select, metric), dataset)
    for text in run.energy_warnings(done.methods):
        energy_warnings.warn(text)
    return _tell(done, out)
