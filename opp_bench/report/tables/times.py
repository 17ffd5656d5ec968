"""The times of solves, as a table shows them beside the scores."""

import math

import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.report.tables.caveats import Caveat, Gravity
from opp_bench.report.tables.excerpt_of_run import Excerpt
from opp_bench.report.tables.table import Cell
from opp_bench.runs.selection import NOISY

SECONDS = Score("seconds", "Time (s)", higher_is_better=False, digits=3, margin=0)


def timed(part: Excerpt) -> pd.DataFrame:
    """Return the trials behind the means, with no time for those that were not solved here."""
    trials = part.counted
    is_solved = ~trials.method.isin([NOISY, *part.run.made_elsewhere])
    return trials.assign(seconds=trials.seconds.where(is_solved))


def mean_seconds(part: Excerpt) -> pd.Series:
    """Return the mean time of one solve, indexed by the level and then by the table's column."""
    return timed(part).groupby(["level", "column"]).seconds.mean()


def cell(seconds: float | None) -> Cell:
    """Return a time with two significant digits, or in whole seconds from 100 on.

    Timings vary too much from run to run for more digits to mean anything.
    """
    if seconds is None or not seconds > 0:
        return Cell()
    exponent = math.floor(math.log10(float(f"{seconds:.2g}")))
    return Cell(f"{seconds:.{max(1 - exponent, 0)}f}")


def notes(part: Excerpt) -> list[str]:
    """Return the note on what was timed, and a warning if it was on different processors."""
    run = part.run
    solved = [name for name in part.methods if name not in (NOISY, *run.made_elsewhere)]
    machines = (run.making_of(name)["machine"] for name in solved)
    processors = list(dict.fromkeys(machine["processor"] for machine in machines))
    where = f", on {processors[0]}" if len(processors) == 1 else ""
    found = [f"Time is the mean of one solve with the selected setting, without tuning{where}."]
    if len(processors) > 1:
        text = f"Warning: the times are from different processors: {'; '.join(processors)}."
        found.append(Caveat(text, Gravity.UNFAIR))
    return found
