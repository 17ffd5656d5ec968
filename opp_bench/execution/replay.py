"""The images behind a finished run's trials."""

import json
import warnings
from typing import Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.datasets import Picture
from opp_bench.errors import InputError
from opp_bench.execution.executor import Request
from opp_bench.execution.restore import solve_with
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import Plan
from opp_bench.experiment.variants import variants_of
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins.loading import describe
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.registry import discover
from opp_bench.plugins.sweep import NOISY_SETTING, Sweep
from opp_bench.problems.problem import Problem
from opp_bench.runs.results import Results

SAME_PSNR = 0.005

Repeat = tuple[Any, Request]
"""A row of `trials`, and the request that computes it."""


def variant_of(trial: Any) -> str:
    return getattr(trial, "variant", "")


class Replay:
    """Finds a run's clean images again, and makes its degraded and restored ones."""

    def __init__(self, run: Results, dataset: str | None = None) -> None:
        self._run = run
        # What a run does not state, it did not have, whatever the images look like today.
        stored = {"grey": False, "paired": False} | run.experiment
        self._experiment = Experiment.checked(stored, "manifest.json").changed(dataset=dataset)
        self._variants = {each.name: each for each in variants_of(self._experiment)}
        self._readers = datasets.readers(self._experiment.dataset, paired=stored["paired"])
        self._originals: dict[str, tuple[Picture, list[Image]]] = {}

    def _original(self, name: str) -> tuple[Picture, list[Image]]:
        if name not in self._readers or name not in self._run.manifest["images"]:
            raise InputError(f"{name} is no longer in {self._experiment.dataset}.")
        if name not in self._originals:
            with warnings.catch_warnings(action="ignore"):
                (picture,) = datasets.inspect(
                    {name: self._readers[name]},
                    self._experiment.data_range,
                    bool(self._experiment.grey),
                )
                if picture.checksum != self._run.manifest["images"][name]:
                    raise InputError(f"{name} has changed since the run.")
                images = [as_image(read()) for read in picture.readers]
                self._originals = {name: (picture, images)}  # one at a time
        return self._originals[name]

    def problem(
        self, name: str, sigma: float, seed: int, variant: str = ""
    ) -> tuple[Image, Problem]:
        """The clean image, and what the methods were given."""
        picture, (clean, *paired) = self._original(name)
        degraded = paired[0] if paired else None
        degradation = self._variants[variant].degradation
        try:
            problem = degradation.problem(
                clean, picture.checksum, float(sigma), int(seed), degraded
            )
        except InputError:
            raise
        except Exception as error:  # of a user's noise or operator
            raise InputError(f"{name} cannot be degraded again: {describe(error)}.") from error
        return degradation.reference(clean), problem

    def restored(self, trial: Any) -> Image:
        """Solve one row of `trials` again, in this process, at full size."""
        clean, problem = self.problem(trial.image, trial.sigma, trial.seed, variant_of(trial))
        if trial.method == NOISY:
            image = problem.operator.shown(problem.observed)
        else:
            image = solve_with(trial.method, problem, json.loads(trial.params)).image
        scorer = Scorer(clean, self._variants[variant_of(trial)].conventions)
        if abs((psnr := scorer(image)["psnr"]) - trial.psnr) > SAME_PSNR:
            warnings.warn(
                f"{trial.method} now scores {psnr:.2f} dB, not the run's {trial.psnr:.2f}; "
                "its code has changed.",
                stacklevel=2,
            )
        return image

    def plan_again(self, trials: pd.DataFrame) -> tuple[Plan, list[Repeat], list[tuple[Any, str]]]:
        """A plan and a request for each row of `trials`, or the reason why it has none today."""
        registry, pictures, faults = discover(), [], {}
        for name in trials.image.unique():
            try:
                pictures.append(self._original(name)[0])
            except InputError as error:
                faults[name] = str(error)
        plan = Plan(self._experiment, list(self._variants.values()), pictures, [], {})
        cases = {(case.picture.name, *case.level, case.seed): case for case in plan.cases()}
        sweeps: dict[str, Sweep] = {}
        wanted: list[Repeat] = []
        impossible = []
        for trial in trials.itertuples():
            try:
                if (key := (trial.image, variant_of(trial), trial.sigma, trial.seed)) not in cases:
                    raise InputError(faults.get(trial.image, "it is not part of the experiment"))
                setting = NOISY_SETTING
                if trial.method != NOISY:
                    sweep = sweeps.setdefault(trial.method, Sweep(registry[trial.method]))
                    setting = sweep.setting(sweep.method.checked_setting(json.loads(trial.params)))
                wanted.append((trial, (cases[key], [setting])))
            except InputError as error:
                impossible.append((trial, str(error)))
        plan.sweeps += sweeps.values()
        return plan, wanted, impossible
