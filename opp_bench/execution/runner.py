"""Running the trials of a plan, and collecting them into a finished run."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution.executor import Execution, Executor, Request
from opp_bench.execution.later_scores import score_selected
from opp_bench.execution.manifest import apply_labels
from opp_bench.execution.manifest import describe as describe
from opp_bench.execution.method_sources import MethodSources
from opp_bench.execution.outside.recorded_reads import record_of, runs_users_code
from opp_bench.execution.outside.result_folders import ResultFolder
from opp_bench.execution.outside.stored_runs import Baselines
from opp_bench.execution.stated_energies import record_formulas, record_warnings
from opp_bench.experiment.plan import Plan, is_searched
from opp_bench.options.of_runs import Location
from opp_bench.plugins.sweep import NOISY_SETTING
from opp_bench.runs.folder import choose_folder, scores_of, trial_columns
from opp_bench.runs.manifest import Manifest
from opp_bench.runs.results import Results
from opp_bench.runs.selection import BEYOND_RANGE, assign_folds
from opp_bench.runs.storing import record

if TYPE_CHECKING:
    from opp_bench.execution.search.studies import Study


def _table(requests: Iterable[Request], executor: Executor, manifest: Manifest) -> pd.DataFrame:
    dataset, task, rows = manifest["dataset"], manifest["experiment"]["task"], []
    columns, names = trial_columns(manifest), list(scores_of(manifest))
    for case, settings in requests:
        variant = [case.variant.name] if "variant" in columns else []
        head = dataset, case.picture.name, task, *variant, case.sigma, case.seed
        for setting in settings:
            outcome = executor.outcomes[case.key][setting.key]
            scores = outcome.scores(names) if outcome.further or len(names) > 3 else outcome[:3]
            details = outcome.iterations, outcome.seconds, outcome.status, outcome.converged
            rows.append((*head, setting.name, setting.text, *scores, *details))
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _search_table(studies: list["Study"], executor: Executor, manifest: Manifest) -> pd.DataFrame:
    table = _table([(case, s.tried) for s in studies for case in s.cases], executor, manifest)
    rows = [(s, setting) for s in studies for _ in s.cases for setting in s.tried]
    strayed = (table.status != "ok") & pd.Series([s.has_strayed(setting) for s, setting in rows])
    status = table.status.mask(strayed, f"{BEYOND_RANGE}: " + table.status)
    return table.assign(status=status, fold=[study.fold for study, _ in rows])


@dataclass
class Outside:
    """The methods whose results come from stored runs or from other programs."""

    baselines: list[Baselines] = field(default_factory=list)
    folders: list[ResultFolder] = field(default_factory=list)

    def add_to(self, manifest: Manifest, plan: Plan, order: list[str]) -> None:
        """Check other programs' results, and add all these methods to the manifest in `order`."""
        tables = manifest["experiment"]["methods"]
        for stored in self.baselines:
            for name in stored.methods:
                manifest["methods"][name] = stored.described(name)
                manifest["tunable"][name] = stored.run.manifest.get("tunable", {}).get(name, [])
                tables[name] = stored.run.experiment["methods"][name]
        for each in self.folders:
            checksum = each.check(plan.cases(), plan.experiment.trust_results)
            manifest["methods"][each.name] = {
                "label": each.name,
                "citation": "",
                "code": {"": checksum},
                "elsewhere": str(each.folder),
            }
            tables[each.name] = {}
        manifest["experiment"]["methods"] = {name: tables[name] for name in order if name in tables}

    def folds(self) -> dict[str, int] | None:
        """Return the folds on which the stored baselines were tuned, or None if none was."""
        found = {each.name: folds for each in self.baselines if (folds := each.folds())}
        if len({tuple(folds.values()) for folds in found.values()}) > 1:
            raise InputError(f"{' and '.join(found)} were tuned on different folds. Keep one.")
        return next(iter(found.values()), None)


def _joined(tables: Iterable[pd.DataFrame | None], manifest: Manifest) -> pd.DataFrame:
    """Return the tables as one. A score that a stored run lacks is left empty."""
    parts = [table for table in tables if table is not None]
    columns = trial_columns(manifest) | ({"fold": "int64"} if "fold" in parts[0] else {})
    parts = [table.reindex(columns=list(columns)).astype(columns) for table in parts if len(table)]
    return pd.concat(parts, ignore_index=True).assign(dataset=manifest["dataset"])


def carry_out(
    plan: Plan, executor: Executor, manifest: Manifest, folder: Path, outside: Outside | None = None
) -> Results:
    """Run any searches, score every setting on every degraded image, and return the results.

    The results are not yet written to `folder`.
    """
    start, cases, shared = time.monotonic(), plan.cases(), plan.grid_settings()
    outside = outside or Outside()
    for stored in outside.baselines:
        executor.complete(inputs := [(case, [NOISY_SETTING]) for case in cases], quiet=True)
        stored.check_inputs(_table(inputs, executor, manifest))
        stored.check_files()
    levels = dict.fromkeys(case.level for case in cases)
    by_level = {level: {(each.name, each.key): each for each in shared} for level in levels}
    folds, searched = outside.folds(), [each.search_trials() for each in outside.baselines]
    winners = [winner for each in outside.baselines for winner in each.winners()]
    tried: list[Request] = []
    # Beside a searched method, stored or not, even a small grid is tuned on the search's images.
    is_tuned = [is_searched(plan.experiment, s) or (folds and s.exceeds(1)) for s in plan.sweeps]
    if plan.experiment.search and any(is_tuned):
        from opp_bench.execution.search.studies import search

        folds = folds or assign_folds(manifest["images"], plan.experiment.search.folds, plan.scenes)
        studies = search(plan, cases, folds, executor, scores_of(manifest))
        for study in studies:
            by_level[study.level][study.winner.name, study.winner.key] = study.winner
        winners += [study.manifest_entry() for study in studies]
        tried = [(case, study.tried) for study in studies for case in study.cases]
        searched.append(_search_table(studies, executor, manifest))
    if folds:
        manifest = manifest | {"search": {"folds": folds, "winners": winners}}
    requests = [
        (case, [*by_level[case.level].values(), *(f.setting(case) for f in outside.folders)])
        for case in cases
    ]
    executor.complete(requests)
    taken = [each.trials() for each in outside.baselines]
    trials = _joined([_table(requests, executor, manifest), *taken], manifest)
    search_trials = _joined(searched, manifest) if folds else None
    result = Results(folder, manifest, trials, search_trials, executor.computed, executor.cached)
    result.manifest = manifest | {
        "complete": True,
        "seconds": round(time.monotonic() - start, 1),
        "computed": executor.computed,
        "solve_seconds": round(result.solve_seconds, 3),
        "workers": executor.workers,
    }
    record_warnings(result, [*requests, *tried], executor)
    record_formulas(result, requests, executor)
    return result


def _record_reads(plan: Plan, executor: Executor, manifest: Manifest) -> None:
    """Add to the manifest the files and variables that each user's method read."""
    for sweep in plan.sweeps:
        is_users = runs_users_code(sweep.method, sweep.as_table())
        if is_users and (reads := record_of(executor.reads.get(sweep.method.name, {}))):
            manifest["methods"][sweep.name]["reads"] = reads


def solve(
    plan: Plan, how: Execution, manifest: Manifest, folder: Path, outside: Outside
) -> Results:
    """Run the trials of a plan, and return them with the outside ones, not yet written."""
    with Executor(plan, **vars(how)) as executor:
        result = carry_out(plan, executor, manifest, folder, outside)
    _record_reads(plan, executor, result.manifest)
    return score_selected(result, how)


def checked_start(
    plan: Plan, command: str, out: Location | None, sources: MethodSources
) -> tuple[Outside, Manifest, Path]:
    """Check stored runs and other programs' results. Return them, the manifest and the folder."""
    outside = Outside(
        [Baselines(name, *each, plan) for name, each in sources.stored.items()],
        [ResultFolder(name, Path(place)) for name, place in plan.experiment.results.items()],
    )
    outside.folds()
    outside.add_to(manifest := describe(plan, command), plan, sources.order)
    apply_labels(manifest, sources.labels)
    return outside, manifest, choose_folder(None if out is None else Path(out), manifest)


def run(
    plan: Plan, how: Execution, command: str, out: Location | None, sources: MethodSources
) -> Results:
    """Run the trials of a plan, write the run folder, and return the results.

    Args:
        plan: The images and the methods to solve.
        how: The workers, the time limit and the use of the cache.
        command: The command line that repeats the run, for the manifest.
        out: The run folder. By default it is named after the experiment.
        sources: The stored runs that supply baselines, and the order of all methods.
    """
    outside, manifest, folder = checked_start(plan, command, out, sources)
    return record(folder, manifest, lambda: solve(plan, how, manifest, folder, outside))
