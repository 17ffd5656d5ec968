"""Recording the traces of a run's selected trials, and keeping them for later plots.

A trace holds the time, energy and PSNR along one solve. `workers/recording.py` takes it.
"""

import hashlib
import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, Point
from opp_bench.execution.executor import Executor
from opp_bench.execution.repeats import Repeat, Repeats
from opp_bench.execution.replay import Replay
from opp_bench.imaging.writing import write_file
from opp_bench.runs import checksums
from opp_bench.runs import folder as files
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.locations import home, published_runs
from opp_bench.support.phrases import listed

_NO_CALLBACK = "no `callback` is called"


def _place(run: Results) -> Path:
    """Return the folder of a run's traces: its own, unless it is published or read-only."""
    folder = run.folder.resolve()
    is_published = folder in map(Path.resolve, published_runs().values())
    if os.access(folder, os.W_OK) and not is_published:
        return run.folder
    identity = json.dumps(run.manifest, sort_keys=True, default=str).encode()
    return home() / "traces" / hashlib.sha256(identity).hexdigest()[:16]


def _table(run: Results, rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*run.identity, *Point._fields])
    kinds = dict.fromkeys([*Point._fields, "sigma"], float) | {"iteration": int, "seed": int}
    return table.astype(kinds).round({"seconds": 6, "psnr": 6})


def stored(run: Results) -> pd.DataFrame:
    """Return the traces that the run has, which may be none.

    In those of release 1.0.0 and earlier, the columns of the reference are empty.
    """
    empty = _table(run, [])
    for folder in (_place(run), run.folder):
        if (folder / files.TRACES).exists():
            return files.read_traces(folder).reindex(columns=empty.columns)
    return empty


def _are_among(run: Results, rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Return for each row whether it is of a trial that `others` has a row of."""

    def trials(table: pd.DataFrame) -> Any:
        # A σ that was read from a file may differ in its last bit.
        return table.round({"sigma": 9})[run.identity].itertuples(index=False, name=None)

    known = set(trials(others))
    return pd.Series([each in known for each in trials(rows)], rows.index, bool)


def of_trials(run: Results, traces: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `traces` that belong to these trials."""
    return traces[_are_among(run, traces, trials)]


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)


def _keep(run: Results, new: pd.DataFrame) -> None:
    """Add traces to the stored ones, in place of any earlier ones of the same trials."""
    tables = [new]
    with suppress(InputError):  # a damaged file is replaced
        earlier = stored(run)
        tables.insert(0, earlier[~_are_among(run, earlier, new)])
    write_file((folder := _place(run)) / files.TRACES, files.as_csv(_joined(tables)))
    checksums.record(folder, [files.TRACES])


def _finished(
    run: Results,
    executor: Executor,
    wanted: list[Repeat],
    faults: dict[str, str],
    how: dict[str, Any],
) -> pd.DataFrame:
    """Return the traces that the executor has, and note in `faults` why a method lacks any."""
    rows, repeats = [], Repeats(run, how)
    for repeat in wanted:
        trial, (case, (setting,)) = repeat
        if (outcome := executor.outcomes[case.key].get(setting.key)) is None:
            continue
        psnr = outcome.scores(["psnr"])[0]
        if outcome.status != OK or psnr is None:
            faults[trial.method] = outcome.status
        elif not repeats.accepts(executor.plan, repeat, outcome):
            cause = repeats.cause(trial, outcome, "so its code has changed or it is random")
            faults[trial.method] = (
                f"it now scores {psnr:.2f} dB on {trial.image}, not the run's {trial.psnr:.2f}, "
                f"{cause}. Repeat the run"
            )
        else:
            head = [getattr(trial, name) for name in run.identity]
            rows += [(*head, *point) for point in outcome.trace]
    repeats.warn("The traces")
    return _table(run, rows)


def _record(
    run: Results, trials: pd.DataFrame, dataset: str | None, how: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Solve these trials again and keep their traces. Return those, and the faults by method.

    The cache is bypassed, so that recording slows no stored trial.
    """
    trials = trials[~trials.method.isin([NOISY, *run.made_elsewhere])]
    if trials.empty:
        return _table(run, []), {}
    plan, wanted, impossible = Replay(run, dataset).plan_again(trials)
    faults = {trial.method: reason.rstrip(".") for trial, reason in impossible}
    able = {sweep.method.name for sweep in plan.sweeps if sweep.method.takes_callback}
    wanted = [(trial, request) for trial, request in wanted if request[1][0].method in able]
    with Executor(plan, cache="bypass", **how) as executor:
        try:
            executor.trace([request for _, request in wanted])
        finally:  # an interruption keeps what has finished
            if len(new := _finished(run, executor, wanted, faults, how)):
                _keep(run, new)
    return new, faults


def _lacking(
    run: Results, trials: pd.DataFrame, traces: pd.DataFrame, faults: dict[str, str]
) -> list[str]:
    """Return a sentence for each reason why some of these trials have no trace."""
    without: dict[str, list[str]] = {}
    for name in (name for name in trials.method.unique() if name not in {NOISY, *traces.method}):
        reason = "another program made the results" if name in run.made_elsewhere else _NO_CALLBACK
        without.setdefault(faults.get(name, reason), []).append(name)
    return [
        f"{listed(names)} {'has' if len(names) == 1 else 'have'} no trace: {reason}."
        for reason, names in without.items()
    ] + [f"{n} lacks some traces: {why}." for n, why in faults.items() if n in set(traces.method)]


def traces_for(
    run: Results, trials: pd.DataFrame, dataset: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the traces of these trials, and sentences on those that can have none.

    A trial is solved again unless its trace is stored, with the columns of the reference.
    `dataset` is the folder of the images, if they have moved.
    """
    known = of_trials(run, stored(run), trials)
    known = known[known.reference_iterations.notna()]
    new, faults = _record(run, trials[~_are_among(run, trials, known)], dataset, {})
    traces = _joined([known, new])
    return traces, _lacking(run, trials, traces, faults)


def record_traces(run: Results, **how: Any) -> None:
    """Trace every selected trial that the run solved itself. `how` goes to `Executor`."""
    chosen = run.selected()
    chosen = chosen[~chosen.method.isin([*run.taken, *run.made_elsewhere])]
    new, faults = _record(run, chosen, None, how)
    if new.empty:
        _keep(run, new)
    for sentence in _lacking(run, chosen, new, faults):
        warnings.warn(sentence, stacklevel=3)
