"""Recording energy and PSNR against time for a run's selected trials."""

import warnings
from typing import Any

import pandas as pd

from opp_bench.execution.batch import OK, Point
from opp_bench.execution.executor import Executor
from opp_bench.execution.replay import Replay
from opp_bench.imaging.writing import write_file
from opp_bench.runs import checksums
from opp_bench.runs import folder as files
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import listed


def record_traces(run: Results, **how: Any) -> None:
    """Solve the run's selected trials again, and write their traces into its folder.

    The cache is bypassed, so that recording slows no stored trial. `how` goes to `Executor`.
    """
    chosen = run.selected()
    chosen = chosen[~chosen.method.isin([*run.taken, *run.made_elsewhere])]
    plan, wanted, _ = Replay(run).plan_again(chosen[chosen.method != NOISY])
    able = {sweep.name for sweep in plan.sweeps if sweep.method.takes_callback}
    wanted = [(trial, request) for trial, request in wanted if trial.method in able]
    with Executor(plan, cache="bypass", **how) as executor:
        executor.trace([request for _, request in wanted])
    rows, failures = [], {}
    for trial, (case, (setting,)) in wanted:
        head = [getattr(trial, name) for name in run.identity]
        outcome = executor.outcomes[case.key][setting.key]
        rows += [(*head, *point) for point in outcome.trace]
        if outcome.status != OK:
            failures[trial.method] = outcome.status
    table = pd.DataFrame(rows, columns=[*run.identity, *Point._fields])
    lacking: dict[str, list[str]] = {}
    for name in [name for name in chosen.method.unique() if name not in {NOISY, *table.method}]:
        lacking.setdefault(failures.pop(name, "no `callback` is called"), []).append(name)
    for reason, names in lacking.items():
        verb = "has" if len(names) == 1 else "have"
        warnings.warn(f"{listed(names)} {verb} no trace: {reason}.", stacklevel=3)
    for name, reason in failures.items():
        warnings.warn(f"{name} lacks some traces: {reason}.", stacklevel=3)
    write_file(run.folder / files.TRACES, files.as_csv(table.round({"seconds": 6, "psnr": 6})))
    checksums.record(run.folder, [files.TRACES])
