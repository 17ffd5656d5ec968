"""Commands that make or read a run folder."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from opp_bench.cli.flags import flags, flags_of_run
from opp_bench.cli.options import AllNotes, Experiment, Folder, Moved
from opp_bench.options.of_runs import INPUT_OPTIONS, RUN_OPTIONS
from opp_bench.support import own_process

if TYPE_CHECKING:
    from opp_bench.report.tables.table import Table
    from opp_bench.runs.results import Results

ExperimentOrRun = Annotated[
    str, Argument(help="An experiment's name from `list`, a TOML file, or a run folder to add to.")
]


def print_table(table: "Table") -> None:
    from rich.console import Console

    from opp_bench.report.tables.terminal import as_terminal

    console = Console()
    console.print(as_terminal(table, console.width), soft_wrap=True)


@own_process.claimed()
def run_as_command(function: str, *arguments: Any, **options: Any) -> "Results":
    """Call `run` or `judge` of the Python interface, and return the finished run.

    A dry run prints its forecast and exits. An interrupted run says how to resume.
    """
    try:
        from opp_bench.execution.workers.pool import kept_workers
        from opp_bench.kernels.threads import thread_count

        is_local = not (options["dry_run"] or options.get("scheduler"))
        with kept_workers(start_one=is_local and thread_count() > 1):
            from opp_bench import api

            token = api.is_command.set(True)
            try:
                result = getattr(api, function)(*arguments, **options)
            finally:
                api.is_command.reset(token)
    except KeyboardInterrupt:
        command = shlex.join(["opp-bench", *sys.argv[1:]])
        print(
            f"\nStopped. Finished trials are cached. To resume, run it again:\n  {command}",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    if options["dry_run"]:
        print(result)
        raise typer.Exit
    return result


def work_done(result: "Results", report: bool) -> str:
    """Return a line that counts the computed and cached trials, and says where the results are."""
    place = result.folder / "report.html" if report else result.folder
    return f"{result.computed:,} trials computed, {result.cached:,} cached. Results: {place}"


@flags(RUN_OPTIONS)
def run(experiment: ExperimentOrRun = "demo", notes: AllNotes = False, **options: Any) -> None:
    """Run an experiment and print its table, or add methods and scores to a stored run.

    A flag that is left out keeps the experiment's value. A stored run keeps its trials and its
    options, and --methods, --scores, --results and --with say what to add.
    """
    result = run_as_command("run", experiment, **options)
    from rich.console import Console

    from opp_bench.report.tables import comparison, overview, published

    console = Console()
    console.print(overview.overview(result, console.width, notes), soft_wrap=True)
    if beside_published := published.comparison_table(result):
        print()
        print_table(beside_published)
        print()
    if verdicts := comparison.verdict_text(result):
        print(f"{verdicts}\n")
    print(work_done(result, options["report"]))
    restored = result.trials[result.trials.method != "noisy"]
    if len(result.failures) or not (restored.status == "ok").any():
        raise typer.Exit(1)


@flags(INPUT_OPTIONS)
def inputs(
    experiment: Experiment,
    out: Annotated[Path, Argument(help="The folder to write: new, empty, or an export to resume.")],
    **options: Any,
) -> None:
    """Write an experiment's degraded images, for another program to restore."""
    from opp_bench import api

    index = api.inputs(experiment, out, **options)
    print(
        f"Wrote {len(index):,} inputs and {out / 'index.csv'}. Save each result under its input's "
        "stem, and give `run` the same options and --results NAME=FOLDER."
    )


def opened(folder: Path) -> "Results":
    """Return the run in a folder, or the published run of that name."""
    from opp_bench.runs.results import Results

    return Results.named(folder)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")], dataset: Moved = None
) -> None:
    """Remake a run's summary, tables, figures and report.html."""
    from opp_bench.report.pictures import make_report
    from opp_bench.report.tables.files import write_tables
    from opp_bench.runs.results import Results

    result = Results.load(folder)
    result.save_summary()
    write_tables(result)
    with own_process.claimed():
        print(make_report(result, dataset))


@flags_of_run("jobs", "timeout")
def verify(
    folder: Folder,
    sample: Annotated[
        int | None,
        Option(
            help="Recompute this many trials, or one of each method if that is more. Default: all."
        ),
    ] = None,
    dataset: Moved = None,
    **workers: Any,
) -> None:
    """Check a run's trials, winners and tables, and recompute the trials without the cache."""
    from opp_bench.report import verification

    found = verification.verify(opened(folder), sample, dataset, **workers)
    print("\n".join(found.lines()))
    raise typer.Exit(int(not found.passes))
