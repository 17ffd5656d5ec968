"""Commands that say which method is better."""

import shlex
from typing import Annotated, Any

import typer
from typer import Argument, Option

from opp_bench.cli.flags import flags, flags_of_run
from opp_bench.cli.options import AllNotes, Folder, Metric, Select
from opp_bench.cli.runs import opened, run_as_command, work_done
from opp_bench.errors import check_choice
from opp_bench.options.of_runs import JUDGE_OPTIONS


@flags(JUDGE_OPTIONS)
def judge(
    method: Annotated[str, Argument(help="Your method, or any other from `list`.")],
    against: Annotated[
        str | None,
        Option(
            help="The baselines, such as opp11,bm3d-opp, or `all` for every method of the "
            "experiment or of --with. By default they are the strongest of each family."
        ),
    ] = None,
    experiment: Annotated[
        str | None,
        Option(
            help="The experiment that supplies the images, the noise and the baselines. By "
            "default it is that of --with, or else `fair`."
        ),
    ] = None,
    notes: AllNotes = False,
    **options: Any,
) -> None:
    """Tune a method and its baselines with the same budget, and rank them.

    A flag that is left out keeps the experiment's value.
    """
    result = run_as_command("judge", method, against, experiment, **options)
    from opp_bench.report.tables import standings

    print(f"{work_done(result, options['report'])}\n")
    skipped = result.manifest["skipped"]
    subject = check_choice(method.strip(), [*result.methods, *skipped], "method")
    own = result.trials.status[result.trials.method == subject]
    if (own != "ok").all():
        print(f"{subject} has no result to rank ({skipped.get(subject) or own.iloc[0]}).")
        raise typer.Exit(1)
    print(standings.as_text(result, standings.standings(result, subject), notes))
    raise typer.Exit(int(len(result.failures) > 0))


@flags_of_run("margins")
def rank(
    folder: Folder,
    method: Annotated[
        str | None, Argument(help="The method to compare with the rest. Default: the best.")
    ] = None,
    select: Select = None,
    metric: Metric = None,
    notes: AllNotes = False,
    margins: Any = None,
) -> None:
    """Rank a run's methods, and compare one of them with each of the others."""
    from opp_bench.report.tables import standings

    result = opened(folder)
    found = standings.standings(result, method, select, metric, margins)
    print(standings.as_text(result, found, notes))


@flags_of_run("margins")
def compare(
    folder: Folder,
    a: Annotated[str, Argument(help="A method of the run.")],
    b: Annotated[str, Argument(help="The method to compare it with.")],
    select: Select = None,
    metric: Metric = None,
    notes: AllNotes = False,
    margins: Any = None,
) -> None:
    """Say whether method A is better than B, worse, the same, or undecided."""
    from opp_bench.report.tables.comparison import comparison_text

    result, how = opened(folder), (select, metric, margins)
    print(comparison_text(result, result.compare(a, b, *how), *how, notes))
    command = shlex.join(["opp-bench", "protocol", str(folder)])
    print(f"To describe this in a paper, run: {command}")
