"""Running an experiment from start to report."""

import sys
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from opp_bench.execution import runner
from opp_bench.execution.executor import Execution
from opp_bench.experiment.options import Location, Overrides, command_for, prepare
from opp_bench.experiment.plan import make_plan
from opp_bench.imaging.ranges import DataRange
from opp_bench.metrics.margins import Margins
from opp_bench.report.pictures import make_report
from opp_bench.report.run import Run
from opp_bench.report.tables.files import write_tables

is_command = ContextVar("is_command", default=False)
"""The command prints its own account of the work, after the table."""


def run(
    experiment: Location = "demo",
    *,
    dataset: Location | None = None,
    methods: str | Iterable[str | Callable[..., Any]] | None = None,
    sigmas: Iterable[float] | None = None,
    seeds: Iterable[int] | None = None,
    limit: int | None = None,
    set: Overrides | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: Location | None = None,
    report: bool = True,
    quiet: bool = False,
    force: bool = False,
    data_range: DataRange = None,
    clip: bool | None = None,
    declip: bool | None = None,
    budget: int | None = None,
    margins: Margins = None,
) -> Run:
    """Run an experiment (a name or a TOML file), write its run folder, and return it.

    The options are those of `opp-bench run`; `set` looks like `{"opp11.mu": [10, 30]}`.
    Failed trials do not raise: they are in the result's `failures`. `force` computes cached
    trials again. Unless `quiet`, progress and the number of cached trials go to stderr.
    """
    changes: dict[str, Any] = {"sigmas": sigmas, "seeds": seeds, "limit": limit}
    changes |= {"data_range": data_range, "clip": clip, "declip": declip}
    changes |= {"budget": budget, "margins": margins}
    how = Execution(jobs, timeout, scheduler, quiet, "replace" if force else "reuse")
    stated, sweeps = prepare(experiment, dataset, methods, set, **changes)
    given = {"dataset": dataset, "methods": methods, **changes, "timeout": timeout}
    command = command_for(experiment, stated, sweeps, set, given)
    result = Run.of(runner.run(make_plan(stated, sweeps, quiet), how, command, out))
    if not (result.folder / "table.tex").exists():
        write_tables(result)
    if report and not (result.folder / "report.html").exists():
        make_report(result, jobs=jobs, timeout=timeout, quiet=quiet)
    if len(result.failures):
        warnings.warn(
            f"{len(result.failures)} of the trials failed; see {result.folder}.", stacklevel=2
        )
    if result.cached and not quiet and not is_command.get():
        print(f"{result.cached:,} trials came from the cache.", file=sys.stderr)
    return result


def load(folder: Location) -> Run:
    """Open a finished run.

    Args:
        folder: Its run folder.

    >>> _ = run(methods="tv", set={"weight": 0.1}, limit=1, out="mine", report=False, quiet=True)
    >>> load("mine").methods
    ['noisy', 'tv']
    """
    return Run.load(Path(folder))
