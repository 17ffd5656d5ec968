"""Checking that a run's trials match its experiment, and that the current code reproduces them."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.scenes import scenes_of
from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, UNAVAILABLE, Outcome
from opp_bench.execution.executor import Executor, Request
from opp_bench.execution.outside.stored_runs import differences_from_origins
from opp_bench.execution.repeats import OTHER_STOPS
from opp_bench.execution.replay import Replay, check_images_at_hand, variant_of
from opp_bench.execution.rounding import AMPLIFIED_ROUNDING, Rounding
from opp_bench.execution.used_weights import have_changed
from opp_bench.experiment.file import resolve_dataset
from opp_bench.experiment.plan import Plan
from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD
from opp_bench.runs import audit, checksums
from opp_bench.runs.earlier_releases import (
    REVISION,
    allowed_drift,
    allowed_rounding,
    bound_for,
    release_of,
    revision_of,
    why_unchecked,
)
from opp_bench.runs.results import Results
from opp_bench.runs.selection import BEYOND_RANGE, split_scenes
from opp_bench.support.phrases import counted, listed

_FEWEST_FAILURES = 100
"""A sample also takes at least this many failed trials, or all if there are fewer.

A failure removes an image from a mean, so a false one could change a table.
"""
_MOST_LISTED = 20
_EARLIER = "The run is from earlier solvers."


@dataclass(frozen=True)
class Verification:
    """The findings of `verify`."""

    checked: int
    """The number of trials that were recomputed and compared."""
    stored: int
    """The number of the run's trials that could have been recomputed."""
    differences: list[tuple[Any, str]]
    """Each stored trial that is not reproduced, with a text that says what differs."""
    faults: list[str] = field(default_factory=list)
    """The ways in which the run's files do not follow from its experiment, or from each other."""
    remarks: list[str] = field(default_factory=list)
    """Notes on differences that are explained, or on what could not be checked. None is a fault."""
    unavailable: list[str] = field(default_factory=list)
    """A sentence for each method that this installation cannot run, so that it was not checked."""

    @property
    def passes(self) -> bool:
        return not (self.differences or self.faults or self.unavailable)

    def lines(self) -> list[str]:
        """Return the findings as lines to print."""
        scope = f"{self.checked:,} recomputed trials (the run has {self.stored:,})"
        lines = [
            f"{t.method} {t.params} on {', '.join(filter(None, [t.image, variant_of(t)]))}, "
            f"σ = {t.sigma:g}, seed {t.seed}: {what}"
            for t, what in self.differences
        ]
        if self.differences:
            lines.append(
                f"{len(self.differences):,} of {scope} differ. "
                "To replace them, repeat the run with --force."
            )
        elif self.checked:
            lines.append(f"All {scope} agree.")
        lines += self.unavailable
        lines += self.faults[:_MOST_LISTED]
        if self.faults:
            lines.append(
                f"The run fails {counted(len(self.faults), 'check')} of its files. To write them "
                "afresh, repeat the run; its trials come from the cache."
            )
        elif not self.differences:
            lines.append(
                "The trials are the planned ones, and winners and tables follow from them."
            )
        return [*lines, *(f"Note: {each}" for each in self.remarks)]


def _sample(trials: pd.DataFrame, size: int) -> pd.DataFrame:
    """Return a repeatable sample with about as many trials of each method, and at least one."""
    shuffled = trials.sample(frac=1, random_state=0)
    turns = shuffled.groupby("method").cumcount().sort_values(kind="stable")
    return trials.loc[turns.index[: max(size, trials.method.nunique())]].sort_index()


def _tolerance(score: Score) -> float:
    """Return a tenth of the last digit that tables print, which allows for another processor."""
    return 0.1 ** (score.digits + 1)


def _difference(stored: pd.Series, now: Outcome, scores: Mapping[str, Score]) -> str:
    """Return how a recomputed trial differs from the stored one, or an empty text if it agrees."""
    if stored.status != OK:
        return "" if now.status != OK else f'it is stored as "{stored.status}", but works now'
    if now.status != OK:
        return now.status
    parts = []
    for (name, each), found in zip(scores.items(), now.scores(scores), strict=True):
        if pd.isna(stored[name]) and name not in STANDARD:
            continue  # it was added later; `audit` checks which trials may lack it
        if not math.isclose(stored[name], found or 0, abs_tol=_tolerance(each)):
            form = f".{max(each.digits + 1, 4)}f"
            parts.append(f"{each.label} {stored[name]:{form}} is now {found:{form}}")
    if not pd.isna(stored.converged) and stored.converged != now.converged:
        parts.append(f"it {'converges' if now.converged else 'does not converge'} now")
    return ", ".join(parts)


class _Explained:
    """The differences that earlier solvers, amplified rounding or a missing package explain."""

    def __init__(self, run: Results, plan: Plan, how: dict[str, Any]) -> None:
        self._run, self._plan = run, plan
        self._rounding = Rounding({n: _tolerance(each) for n, each in run.scores.items()}, how)
        self.unchecked: dict[str, list[str]] = {}
        """The method of every trial that cannot be checked, by the reason."""
        self.unavailable: list[tuple[str, str]] = []
        """The method of every trial that needs what is not installed, with the reason."""
        self._drifts: list[tuple[str, float]] = []
        self._roundings: list[tuple[str, float]] = []
        self._amplified: list[tuple[str, float]] = []

    def _is_within(self, drift: float, stored: pd.Series, now: Outcome) -> bool:
        if not drift:
            return False
        scores = {name: each for name, each in self._run.scores.items() if pd.notna(stored[name])}
        return all(
            math.isclose(
                stored[name],
                found or 0,
                abs_tol=max(bound_for(each, stored[name], drift), _tolerance(each)),
            )
            for (name, each), found in zip(scores.items(), now.scores(scores), strict=True)
        )

    def _is_rounding(self, stored: pd.Series, now: Outcome, request: Request) -> bool:
        scores = dict(stored[list(self._run.scores)].dropna())
        converged = None if pd.isna(stored.converged) else bool(stored.converged)
        then = Outcome(converged=converged, further=scores)
        return self._rounding.explains(then, now, self._plan, request)

    def add(self, stored: pd.Series, now: Outcome, request: Request) -> bool:
        """Record a trial that differs and return True, or return False if nothing explains it."""
        if stored.status == OK and now.status.startswith(UNAVAILABLE):
            self.unavailable.append((stored.method, now.status.partition(": ")[2].rstrip(".")))
            return True
        if stored.status != OK or now.status != OK:
            return False
        is_stated = now.is_convex is not None
        allowed = (allowed_drift if is_stated else allowed_rounding)(self._run, stored.method)
        move = stored.method, abs(now.scores(["psnr"])[0] - stored.psnr)
        if self._is_within(allowed, stored, now):
            (self._drifts if is_stated else self._roundings).append(move)
        elif reason := why_unchecked(self._run, stored, now.is_convex):
            self.unchecked.setdefault(reason, []).append(stored.method)
        elif self._is_rounding(stored, now, request):
            self._amplified.append(move)
        else:
            return False
        return True

    def remarks(self) -> Iterator[str]:
        def trials_of(methods: Sequence[str]) -> str:
            return f"{counted(len(methods), 'trial')} of {listed(dict.fromkeys(methods), 8)}"

        for moves, limit, cause in (
            (self._drifts, allowed_drift, OTHER_STOPS),
            (self._roundings, allowed_rounding, "the solvers round differently now"),
        ):
            if moves:
                methods, drifts = zip(*moves, strict=True)
                allowed = max(limit(self._run, name) for name in methods)
                yield (
                    f"{_EARLIER} {trials_of(methods)} moved by up to {max(drifts):.3f} dB, where "
                    f"{allowed:g} is allowed, since {cause}."
                )
        for reason, unchecked in self.unchecked.items():
            yield f"{_EARLIER} {trials_of(unchecked)} cannot be checked: {reason}."
        if self._amplified:
            methods, drifts = zip(*self._amplified, strict=True)
            yield (
                f"{trials_of(methods)} moved by up to {max(drifts):.3f} dB, since "
                f"{AMPLIFIED_ROUNDING}. Changing the input's last bit moves the scores as much."
            )


def _stored_timeout(run: Results) -> float | None:
    """Return the run's own time limit, for repeating trials that timed out and may never end."""
    stated = re.search(r"--timeout ([\d.e+-]+)", run.manifest["command"])
    with suppress(ValueError):
        return float(stated[1]) if stated else None
    return None


def _recomputed(
    run: Results, replay: Replay, trials: pd.DataFrame, how: dict[str, Any]
) -> tuple[Plan, list[tuple[Any, str]], _Explained]:
    """Recompute the trials without the cache, and return three things.

    They are the plan, the trials that differ, and the differences that are explained.
    """
    plan, wanted, differences = replay.plan_again(trials)
    outcomes, explained = dict[int, Outcome](), _Explained(run, plan, how)
    for is_late in (False, True):
        part = [(t, request) for t, request in wanted if ("timeout:" in t.status) == is_late]
        limit = _stored_timeout(run) if is_late else None
        options: dict[str, Any] = how | {"timeout": limit or how.get("timeout")}
        with Executor(plan, cache="bypass", **options) as executor:
            executor.complete(request for _, request in part)
        outcomes |= {t.Index: executor.outcomes[case.key][s.key] for t, (case, (s,)) in part}
    for trial, request in wanted:
        stored, now = trials.loc[trial.Index], outcomes[trial.Index]
        difference = _difference(stored, now, run.scores)
        if difference and not explained.add(stored, now, request):
            differences.append((trial, difference))
    return plan, sorted(differences, key=lambda each: each[0].Index), explained


def _to_recompute(run: Results) -> pd.DataFrame:
    """Return each of the run's own trials once, except those of an engine that was unavailable."""
    every = run.own_trials.drop_duplicates([*run.identity, *run.scores])
    is_absent = every.status.str.removeprefix(f"{BEYOND_RANGE}: ").str.startswith(UNAVAILABLE)
    engines = every.params.str.extract(r'"engine": "(\w+)"', expand=False).fillna("")
    return every[~is_absent.groupby([every.method, engines]).transform("all").astype(bool)]


def _image_faults(run: Results, replay: Replay, plan: Plan, remarks: list[str]) -> Iterator[str]:
    """Yield the ways in which the manifest's images and scenes disagree with the data set.

    Differences that have an innocent explanation are added to `remarks` instead.
    """
    stored, dataset = run.manifest["images"], run.experiment["dataset"]
    present = list(replay.contents.readers)[: run.experiment["limit"]]
    if lacking := [name for name in present if name not in stored]:
        text = f"The run lacks {counted(len(lacking), 'image')} of its data set ({listed(lacking)})"
        if datasets.is_named(dataset) and plan.experiment.dataset == dataset:
            yield f"{text}."
        else:
            remarks.append(f"{text}. They may have been added since.")
    if release_of(run) and not plan.experiment.paired:
        notes = datasets.contents(plan.experiment.dataset, run.experiment["limit"]).notes
        remarks += [f"The run's release did not know this folder's layout. {n}" for n in notes]
    with suppress(InputError):  # --group-by may match none of a sample
        found = scenes_of(plan.pictures, replay.contents.scenes, plan.experiment.group_by).of_image
        # Treating the stored scenes as folds finds any true scene that the run has split.
        numbers = {scene: n for n, scene in enumerate({*run.scenes.values(), *stored})}
        if split_scenes({name: numbers[run.scenes.get(name, name)] for name in found}, found):
            text = "The run counts images of one scene as independent"
            if "scenes" in run.manifest:
                yield f"{text}."
            else:
                remarks.append(f"{text}, as its release did. Repeat it for right intervals.")


def verify(
    run: Results, sample: int | None = None, dataset: str | None = None, **how: Any
) -> Verification:
    """Check a run's files for consistency, recompute its trials, and return the findings.

    Args:
        run: A finished run.
        sample: The number of successful trials to recompute, with at least one of each method.
            Failed trials are sampled in addition. By default all trials are recomputed.
        dataset: The folder of the run's images, if they have moved.
        how: Options for `Executor`, such as `jobs` and `timeout`.
    """
    if sample is not None and sample < 1:
        raise InputError("--sample must be at least 1. Leave it out to recompute every trial.")
    faults = list(dict.fromkeys([*audit.faults(run), *checksums.changes(run.folder, run.manifest)]))
    if any(audit.IS_MALFORMED in fault for fault in faults):
        return Verification(0, 0, [], faults)
    trials = stored = _to_recompute(run)
    if sample is not None:
        is_ok = stored.status == OK
        failed = _sample(stored[~is_ok], max(sample, _FEWEST_FAILURES))
        trials = pd.concat([_sample(stored[is_ok], sample), failed]).sort_index()
    check_images_at_hand(run, dataset := dataset and resolve_dataset(dataset, Path.cwd()))
    replay, remarks = Replay(run, dataset), list[str]()
    plan, differences, explained = _recomputed(run, replay, trials, how)
    faults += [*_image_faults(run, replay, plan, remarks), *differences_from_origins(run)]
    for origin in dict.fromkeys(each["run"] for each in run.taken.values()):
        warnings.warn(f"The trials from {origin} are left out. Verify that run.", stacklevel=2)
    remarks += explained.remarks()
    for name in dict.fromkeys(trial.method for trial, _ in differences):
        if name in run.entries and have_changed(
            name, run.experiment["methods"][name], run.entries[name]
        ):
            remarks.append(f"{name} has other weights now than it had in the run.")
    if any(revision_of(run, trial.method) < REVISION for trial, _ in differences):
        remarks.append(f"{_EARLIER} The changelog lists the results that have changed since.")
    if "scenes" not in run.manifest and run.scenes:
        remarks.append(
            "The run is from before scenes, and its stored tables count every image as "
            "independent. Repeat it to correct them."
        )
    unchecked = sum(map(len, explained.unchecked.values())) + len(explained.unavailable)
    checked = len(trials) - unchecked
    unavailable = [
        f"{method} could not be checked, since it cannot run here: {reason}."
        for method, reason in dict(explained.unavailable).items()
    ]
    return Verification(checked, len(stored), differences, faults, remarks, unavailable)
