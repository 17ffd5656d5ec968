"""Checking that a run's stored scores are what the code gives now."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.errors import InputError
from opp_bench.execution.batch import OK, Outcome
from opp_bench.execution.executor import Executor
from opp_bench.execution.replay import Replay
from opp_bench.experiment.file import resolve_dataset
from opp_bench.runs.results import Results
from opp_bench.runs.selection import METRICS

TOLERANCES = {"psnr": 1e-3, "ssim": 1e-4, "ciede2000": 1e-3}
"""A tenth of the last digit that tables print, which leaves room for another processor."""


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
                f"{t.method} {t.params} on {t.image}, σ = {t.sigma:g}, seed {t.seed}: {what}"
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


def _difference(trial: Any, now: Outcome) -> str:
    if now.status != OK:
        return now.status
    scores = {metric: (getattr(trial, metric), getattr(now, metric)) for metric in METRICS}
    return ", ".join(
        f"{METRICS[metric]} {stored:.4f} is now {found:.4f}"
        for metric, (stored, found) in scores.items()
        if not math.isclose(stored, found, abs_tol=TOLERANCES[metric])
    )


def verify(
    run: Results, sample: int | None = None, dataset: str | None = None, **how: Any
) -> Verification:
    """Recompute the finished trials, a search's too. `how` goes to `Executor`."""
    if sample is not None and sample < 1:
        raise InputError("--sample must be at least 1. Leave it out to recompute every trial.")
    every = pd.concat([run.trials, run.search_trials], ignore_index=True)
    identity = ["image", "sigma", "seed", "method", "params", *METRICS]
    stored = every[every.status == OK].drop_duplicates(identity)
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
        if difference := _difference(trial, executor.outcomes[case.key][setting.key]):
            differences.append((trial, difference))
    return Verification(len(trials), len(stored), sorted(differences, key=lambda d: d[0].Index))
