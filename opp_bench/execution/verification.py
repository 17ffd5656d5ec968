"""Checking that a run's stored scores are what the code gives now."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, Outcome
from opp_bench.execution.executor import Executor
from opp_bench.execution.replay import Replay, variant_of
from opp_bench.experiment.file import resolve_dataset
from opp_bench.metrics.metric import Score
from opp_bench.runs.results import Results


@dataclass(frozen=True)
class Verification:
    checked: int
    stored: int
    differences: list[tuple[Any, str]]
    """Rows of `trials`, each with what is different now."""

    def lines(self) -> list[str]:
        scope = f"{self.checked:,} recomputed trials (the run has {self.stored:,})"
        if not self.differences:
            return [f"All {scope} agree."]
        return [
            *(
                f"{t.method} {t.params} on {', '.join(filter(None, [t.image, variant_of(t)]))}, "
                f"σ = {t.sigma:g}, seed {t.seed}: {what}"
                for t, what in self.differences
            ),
            f"{len(self.differences):,} of {scope} differ. "
            "To replace them, repeat the run with --force.",
        ]


def _sample(trials: pd.DataFrame, size: int) -> pd.DataFrame:
    """The methods take turns, so each has at least one trial, and all about as many."""
    shuffled = trials.sample(frac=1, random_state=0)
    turns = shuffled.groupby("method").cumcount().sort_values(kind="stable")
    return trials.loc[turns.index[: max(size, trials.method.nunique())]].sort_index()


def _difference(stored: pd.Series, now: Outcome, scores: Mapping[str, Score]) -> str:
    """A tenth of the last digit that tables print leaves room for another processor."""
    if now.status != OK:
        return now.status
    parts = []
    for (name, each), found in zip(scores.items(), now.scores(scores), strict=True):
        if not math.isclose(stored[name], found or 0, abs_tol=0.1 ** (each.digits + 1)):
            form = f".{max(each.digits + 1, 4)}f"
            parts.append(f"{each.label} {stored[name]:{form}} is now {found:{form}}")
    return ", ".join(parts)


def verify(
    run: Results, sample: int | None = None, dataset: str | None = None, **how: Any
) -> Verification:
    """Recompute the finished trials, a search's too. `how` goes to `Executor`."""
    if sample is not None and sample < 1:
        raise InputError("--sample must be at least 1. Leave it out to recompute every trial.")
    every = pd.concat([run.trials, run.search_trials], ignore_index=True)
    identity = [*run.identity, *run.scores]
    stored = every[(every.status == OK) & ~every.method.isin(run.taken)].drop_duplicates(identity)
    for origin in dict.fromkeys(each["run"] for each in run.taken.values()):
        warnings.warn(f"The trials from {origin} are left out. Verify that run.", stacklevel=2)
    trials = stored if sample is None else _sample(stored, sample)
    dataset = dataset and resolve_dataset(dataset, Path.cwd())
    if datasets.is_named(images := dataset or run.experiment["dataset"]):
        fetch(images, limit=run.experiment["limit"])
    elif not Path(images).exists():
        raise InputError(f"The run's images are no longer in {images}. Pass --dataset FOLDER.")
    plan, wanted, differences = Replay(run, dataset).plan_again(trials)
    with Executor(plan, cache="bypass", **how) as executor:
        executor.complete(request for _, request in wanted)
    for trial, (case, (setting,)) in wanted:
        now = executor.outcomes[case.key][setting.key]
        if difference := _difference(trials.loc[trial.Index], now, run.scores):
            differences.append((trial, difference))
    return Verification(len(trials), len(stored), sorted(differences, key=lambda d: d[0].Index))
