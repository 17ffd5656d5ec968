"""Solving what is added to a stored run, and storing the grown run."""

import copy
import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution import dry_run, runner
from opp_bench.execution.adding.request import GROWING, AdditionRequest
from opp_bench.execution.batch import OK
from opp_bench.execution.executor import Execution
from opp_bench.execution.manifest import apply_labels, describe
from opp_bench.execution.outside.result_folders import ResultFolder
from opp_bench.execution.outside.stored_runs import Baselines
from opp_bench.execution.replay import Replay, check_images_at_hand
from opp_bench.experiment.plan import Plan, plan_on, usable_sweeps
from opp_bench.metrics.scoring import prepare_scores
from opp_bench.options.of_runs import Location
from opp_bench.runs import audit, storing
from opp_bench.runs.folder import choose_folder
from opp_bench.runs.manifest import Addition, Manifest, MethodEntry
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support.announcements import announce
from opp_bench.support.locations import published_runs
from opp_bench.support.phrases import counted, listed


class _Kept(Baselines):
    """The methods that the stored run has already. They remain its own, with the same folds."""

    def _differences(self) -> Iterator[str]:
        return iter(())  # the plan was made from its own experiment

    def _refusal(self, differences: list[str]) -> InputError:
        return InputError(
            f"Nothing can be added to the run {self.name}, since this differs from when it was "
            f"made: {differences[0]}. Undo that change, or make the whole run again: "
            f"{self.run.manifest['command']}"
        )

    def check_files(self) -> None:
        # New checksums would hide an edit, so the old files must be sound.
        if faults := audit.faults(self.run):
            raise InputError(
                f"Nothing can be added to the run {self.name}. {faults[0]} Repeat that run, or see "
                "`opp-bench verify` for all of its faults."
            )

    def folds(self) -> dict[str, int] | None:
        return self.run.folds if self._is_searched else None

    def described(self, method: str) -> MethodEntry:
        return copy.deepcopy(self.run.manifest["methods"][method])


def _is_published(folder: Path) -> bool:
    return any(folder.resolve().is_relative_to(each.parent) for each in published_runs().values())


def is_in_place(run: Results, out: Location | None) -> bool:
    """Tell whether the grown run goes into the stored run's own folder."""
    if out is not None and _is_published(Path(out)):
        raise InputError(f"{out} is among the published runs, which stay as they are. Drop --out.")
    return not _is_published(run.folder) and Path(out or run).resolve() == run.folder.resolve()


def _plan(request: AdditionRequest, quiet: bool) -> Plan:
    """Return the plan for the new methods, on the stored run's own images and scenes."""
    run, dataset = request.run, request.experiment.dataset
    prepare_scores(request.experiment.scores)
    check_images_at_hand(run, dataset)
    replay = Replay(run, dataset)
    try:
        pictures = [replay.picture(name) for name in run.manifest["images"]]
    except InputError as error:
        advice = (
            "An addition needs the run's own images. If they have moved, give --dataset FOLDER."
        )
        raise InputError(f"{error} {advice}") from None
    offered = list(replay.contents.readers)[: request.experiment.limit]
    others = [name for name in offered if name not in run.manifest["images"]]
    if others and dataset != run.experiment["dataset"]:
        raise InputError(
            f"{dataset} has images that the run {run.folder} lacks ({listed(others)}). Only "
            "methods and scores can be added to a run, and --dataset says where its images are now."
        )
    plan = plan_on(request.experiment, request.methods.sources.sweeps, pictures, quiet)
    return replace(plan, scenes=run.manifest.get("scenes", {}))


def _grown_manifest(request: AdditionRequest, plan: Plan, fresh: Manifest) -> Manifest:
    """Return the stored manifest with the entries of `fresh`, which describes the new methods."""
    manifest: Any = copy.deepcopy(request.run.manifest)
    stated = json.loads(json.dumps(plan.experiment.as_stored()))
    for key in (*GROWING, "description", "methods"):
        manifest["experiment"].pop(key, None)
        manifest["experiment"] |= {key: stated[key]} if key in stated else {}
    manifest.pop("search", None)  # `carry_out` collects the kept winners and the new ones
    if "scores" in fresh:
        manifest["scores"] = fresh["scores"] | manifest.get("scores", {})
    skipped = {n: why for n, why in manifest["skipped"].items() if n not in fresh["methods"]}
    manifest |= {"methods": fresh["methods"], "tunable": fresh["tunable"]}
    manifest |= {"skipped": skipped | fresh["skipped"], "command": request.command}
    return manifest | {"complete": False}


@dataclass
class _Start:
    """An addition that has passed every check that needs no solve."""

    plan: Plan
    outside: runner.Outside
    manifest: Manifest
    fresh: Manifest
    """The manifest that a new run of the added methods would have."""
    folder: Path


def _checked_start(request: AdditionRequest, out: Location | None, quiet: bool) -> _Start:
    run, plan, sources = request.run, _plan(request, quiet), request.methods.sources
    for name in (name for name in plan.skipped if name in run.methods):
        raise InputError(f"{name} cannot be solved again here: {plan.skipped[name]}.")
    (kept := _Kept(str(run.folder), run, request.methods.kept, plan)).check_files()
    outside = runner.Outside(
        [kept, *(Baselines(name, *each, plan) for name, each in sources.stored.items())],
        [ResultFolder(name, Path(place)) for name, place in request.methods.folders.items()],
    )
    outside.folds()
    manifest = _grown_manifest(request, plan, fresh := describe(plan, ""))
    outside.add_to(manifest, plan, sources.order)
    apply_labels(manifest, sources.labels)
    manifest["methods"] = {n: manifest["methods"][n] for n in manifest["experiment"]["methods"]}
    if is_in_place(run, out):
        return _Start(plan, outside, manifest, fresh, run.folder)
    folder = choose_folder(None if out is None else Path(out), manifest)
    return _Start(plan, outside, manifest, fresh, folder)


def _in_order(run: Results) -> Results:
    """Return the run with its trials in the order of its methods, which notes then follow."""
    places = run.trials.method.map({name: place for place, name in enumerate(run.methods)})
    trials = run.trials.iloc[places.argsort(kind="stable")].reset_index(drop=True)
    return Results(run.folder, run.manifest, trials, run.search_trials, run.computed, run.cached)


def _check_outcome(request: AdditionRequest, result: Results) -> None:
    """Refuse a new method without any result, and warn if the kept methods' folds have changed."""
    for name in (name for name in request.methods.names if name in result.methods):
        if ((status := result.trials.status[result.trials.method == name]) != OK).all():
            raise InputError(
                f"No trial of {name} finished ({status.iloc[0].rstrip('.')}), so "
                f"{request.run.folder} stays as it was. Mend that, and repeat the command."
            )
    if result.folds != request.run.folds:
        warnings.warn(
            f"Cross-validation now has {counted(len(set(result.folds.values())), 'fold')}, as the "
            "search requires, so it may pick other settings for the earlier methods.",
            stacklevel=2,
        )


def _warn_of_moved_verdicts(earlier: Results, result: Results) -> None:
    """Warn if new scores have changed verdicts in the earlier ones, through Holm's correction."""
    pairs = list(combinations((name for name in earlier.methods if name != NOISY), 2))
    keys = ["a", "b", *earlier.levels.columns, "metric"]
    both = earlier.verdicts(pairs).merge(result.verdicts(pairs), on=keys)
    if moved := int((both.verdict_x != both.verdict_y).sum()):
        warnings.warn(
            f"{counted(moved, 'verdict')} in the earlier scores changed, since each p-value is "
            "corrected for all the scores that the run shows. Make your tables again.",
            stacklevel=2,
        )


def _record_addition(request: AdditionRequest, start: _Start, result: Results, took: float) -> None:
    """Say in the manifest what is new. Its other keys still describe the run's first part."""
    earlier, manifest, fresh = request.run.manifest, result.manifest, start.fresh
    addition: Addition = {
        "methods": [name for name in request.methods.names if name in result.methods],
        "scores": request.scores,
        "started": fresh["started"],
        "code": fresh["code"],
        "commit": fresh["commit"],
        "versions": fresh["versions"],
        "machine": fresh["machine"],
        "computed": result.computed,
        "seconds": round(took, 1),
    }
    if addition["methods"] or addition["scores"]:
        manifest["additions"] = [*earlier.get("additions", ()), addition]
    manifest["computed"] = earlier.get("computed", 0)
    manifest["workers"] = earlier.get("workers", 0)
    manifest["seconds"] = earlier.get("seconds", 0)


def add(request: AdditionRequest, how: Execution, out: Location | None) -> Results:
    """Solve the new methods, give the selected trials any new scores, and store the grown run.

    Nothing in the stored run's folder changes until all of that has succeeded.
    """
    run, began = request.run, time.monotonic()
    if request.is_empty and is_in_place(run, out):
        return run
    start = _checked_start(request, out, how.quiet)

    def compute() -> Results:
        result = runner.solve(start.plan, how, start.manifest, start.folder, start.outside)
        result = _in_order(result)
        _check_outcome(request, result)
        if request.scores:
            _warn_of_moved_verdicts(run, result)
        _record_addition(request, start, result, time.monotonic() - began)
        return result

    has_valid_traces = len(request.methods.kept) == len(run.experiment["methods"])
    if not is_in_place(run, out):
        result = storing.record(start.folder, start.manifest, compute)
        if has_valid_traces:
            storing.copy_traces(run.folder, result.folder)
        return result
    earlier = storing.supersede(run, result := compute(), has_valid_traces)
    if not how.quiet:
        announce(f"The run as it was before this addition is in {earlier}.")
    return result


def forecast(request: AdditionRequest, force: bool, out: Location | None) -> str:
    """Return what an addition would solve, or refuse what it would refuse."""
    run, experiment, sources = request.run, request.experiment, request.methods.sources
    if request.is_empty and is_in_place(run, out):
        return f"Nothing would be added to {run.folder}."
    if absent := dry_run.not_downloaded(experiment):
        sweeps, skipped = usable_sweeps(experiment, sources.sweeps)
        plan, lines = Plan(experiment, [], [], sweeps, skipped), []
    else:
        start = _checked_start(request, out, quiet=True)
        plan, lines = start.plan, [f"The result would go to {start.folder}."]
        dry_run.check_baselines(plan, start.outside.baselines)
    lines.insert(
        0, f"{run.folder} keeps the trials of {listed(request.methods.kept, 30) or 'no method'}."
    )
    if request.scores:
        shown = (
            run.trials.loc[audit.selected_by_any_rule(run)].method.isin(request.methods.kept).sum()
        )
        lines.append(
            f"For {listed(request.scores)}, up to {counted(shown, 'selected trial')} of those "
            "would be solved again."
        )
    if request.methods.names:
        plan = replace(
            plan, experiment=experiment.model_copy(update={"results": request.methods.folders})
        )
        lines.append(dry_run.work_of(plan, len(run.manifest["images"]), sources, force, absent))
    return "\n".join(lines)
