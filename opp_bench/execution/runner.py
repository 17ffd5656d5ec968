"""Carrying out a plan."""

import json
import math
import os
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.execution.executor import Execution, Executor, Request
from opp_bench.experiment.plan import Plan, is_searched
from opp_bench.plugins.code import provenance
from opp_bench.plugins.sweep import Setting, Sweep
from opp_bench.runs.folder import FORMAT, TRIAL_COLUMNS, choose_folder
from opp_bench.runs.results import Results
from opp_bench.runs.selection import BEYOND_RANGE, assign_folds
from opp_bench.runs.storing import record

if TYPE_CHECKING:
    from opp_bench.execution.search.studies import Study


def _bounds(sweep: Sweep, name: str) -> list[bool]:
    """Whether the parameter's lowest and highest values are also the last that it allows."""
    span = sweep.ranges.get(name)
    values = [span.low, span.high] if span else sweep.grid[name]
    if not all(type(value) in (int, float) for value in values):
        return [True, True]
    closed = []
    for end, outward in ((min(values), -1), (max(values), 1)):
        beyond = end + outward * (1 if type(end) is int else 1e-12)
        closed.append(math.isinf(end) or not sweep.method.allows(name, beyond))
    return closed


def describe(plan: Plan, command: str) -> dict[str, Any]:
    """The manifest of a run that is about to start."""
    methods = {}
    for sweep in plan.sweeps:
        methods[sweep.method.name] = {
            "label": sweep.method.label or sweep.method.name,
            "citation": sweep.method.citation,
            "code": dict(map(sweep.code, sweep.grid.get("engine", [None]))),
            "closed_ends": {name: _bounds(sweep, name) for name in [*sweep.grid, *sweep.ranges]},
        }
    dataset = plan.experiment.dataset
    named = datasets.is_named(dataset)
    return {
        "format": FORMAT,
        "complete": False,
        "command": command,
        "experiment": json.loads(json.dumps(plan.experiment.as_stored())),
        "dataset": Path(dataset).name,
        "credit": datasets.manifest_of(dataset).credit if named else "",
        "images": {picture.name: picture.checksum for picture in plan.pictures},
        "degradation": plan.degradation.digest,
        "methods": methods,
        "tunable": {sweep.method.name: sweep.method.tunable for sweep in plan.sweeps},
        "skipped": plan.skipped,
        "code": provenance.code_digest(),
        "versions": provenance.library_versions(),
        "machine": provenance.machine(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def _table(
    requests: Iterable[Request], executor: Executor, manifest: dict[str, Any]
) -> pd.DataFrame:
    dataset, task, rows = manifest["dataset"], manifest["experiment"]["task"], []
    for case, settings in requests:
        known, head = executor.outcomes[case.key], (dataset, case.picture.name, task, *case[1:3])
        for setting in settings:
            *figures, converged, status = known[setting.key]
            rows.append((*head, setting.method, setting.text, *figures, status, converged))
    return pd.DataFrame(rows, columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)


def _search_table(
    studies: list["Study"], executor: Executor, manifest: dict[str, Any]
) -> pd.DataFrame:
    table = _table([(case, s.tried) for s in studies for case in s.cases], executor, manifest)
    rows = [(s, setting) for s in studies for _ in s.cases for setting in s.tried]
    strayed = (table.status != "ok") & pd.Series([s.has_strayed(setting) for s, setting in rows])
    status = table.status.mask(strayed, f"{BEYOND_RANGE}: " + table.status)
    return table.assign(status=status, fold=[study.fold for study, _ in rows])


def carry_out(plan: Plan, executor: Executor, manifest: dict[str, Any], folder: Path) -> Results:
    """Search if the plan asks for it, then score every setting on every case."""
    start, cases, shared = time.monotonic(), plan.cases(), plan.grid_settings()
    by_sigma: dict[float, dict[bytes, Setting]] = {
        sigma: {setting.key: setting for setting in shared} for sigma in plan.experiment.sigmas
    }
    search_trials = None
    if plan.experiment.search and any(is_searched(plan.experiment, s) for s in plan.sweeps):
        from opp_bench.execution.search.studies import search

        folds = assign_folds(manifest["images"], plan.experiment.search.folds)
        studies = search(plan, cases, folds, executor)
        for study in studies:
            by_sigma[study.sigma][study.winner.key] = study.winner
        winners = [study.account() for study in studies]
        manifest = manifest | {"search": {"folds": folds, "winners": winners}}
        search_trials = _search_table(studies, executor, manifest)
    settings = {sigma: list(found.values()) for sigma, found in by_sigma.items()}
    requests = [(case, settings[case.sigma]) for case in cases]
    executor.complete(requests)
    trials = _table(requests, executor, manifest)
    effort = {"seconds": round(time.monotonic() - start, 1), "computed": executor.computed}
    manifest = manifest | effort | {"complete": True, "workers": executor.workers}
    return Results(folder, manifest, trials, search_trials, executor.computed, executor.cached)


def run(plan: Plan, how: Execution, command: str, out: str | os.PathLike[str] | None) -> Results:
    """Carry out `plan`, and store it in `out` or in a folder named for the experiment."""
    manifest = describe(plan, command)
    folder = choose_folder(None if out is None else Path(out), manifest)

    def compute() -> Results:
        with Executor(plan, **vars(how)) as executor:
            return carry_out(plan, executor, manifest, folder)

    return record(folder, manifest, compute)
