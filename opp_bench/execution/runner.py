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
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.plugins.code import provenance
from opp_bench.plugins.sweep import Sweep
from opp_bench.runs.folder import FORMAT, choose_folder, scores_of, trial_columns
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
    named, later = datasets.is_named(dataset), dict[str, Any]()
    if further := [
        m.score for m in metrics_named(plan.experiment.scores) if m.name not in STANDARD
    ]:
        later["scores"] = {
            s.name: {k: v for k, v in vars(s).items() if k != "name"} for s in further
        }
    if len(plan.variants) > 1:
        later["variants"] = [variant.name for variant in plan.variants]
    return {
        "format": FORMAT,
        "complete": False,
        "command": command,
        "experiment": json.loads(json.dumps(plan.experiment.as_stored())),
        "dataset": Path(dataset).name,
        "credit": datasets.manifest_of(dataset).credit if named else "",
        "images": {picture.name: picture.checksum for picture in plan.pictures},
        "degradation": " ".join(variant.degradation.digest for variant in plan.variants),
        "methods": methods,
        "tunable": {sweep.method.name: sweep.method.tunable for sweep in plan.sweeps},
        "skipped": plan.skipped,
        "code": provenance.code_digest(),
        "versions": provenance.library_versions(),
        "machine": provenance.machine(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    } | later


def _table(
    requests: Iterable[Request], executor: Executor, manifest: dict[str, Any]
) -> pd.DataFrame:
    dataset, task, rows = manifest["dataset"], manifest["experiment"]["task"], []
    columns, names = trial_columns(manifest), list(scores_of(manifest))
    for case, settings in requests:
        variant = [case.variant.name] if "variant" in columns else []
        head = dataset, case.picture.name, task, *variant, case.sigma, case.seed
        for setting in settings:
            outcome = executor.outcomes[case.key][setting.key]
            scores = outcome.scores(names) if outcome.further or len(names) > 3 else outcome[:3]
            details = outcome.iterations, outcome.seconds, outcome.status, outcome.converged
            rows.append((*head, setting.method, setting.text, *scores, *details))
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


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
    levels = dict.fromkeys(case.level for case in cases)
    by_level = {level: {setting.key: setting for setting in shared} for level in levels}
    search_trials = None
    if plan.experiment.search and any(is_searched(plan.experiment, s) for s in plan.sweeps):
        from opp_bench.execution.search.studies import search

        folds = assign_folds(manifest["images"], plan.experiment.search.folds)
        studies = search(plan, cases, folds, executor, scores_of(manifest))
        for study in studies:
            by_level[study.level][study.winner.key] = study.winner
        winners = [study.account() for study in studies]
        manifest = manifest | {"search": {"folds": folds, "winners": winners}}
        search_trials = _search_table(studies, executor, manifest)
    settings = {level: list(found.values()) for level, found in by_level.items()}
    requests = [(case, settings[case.level]) for case in cases]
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
