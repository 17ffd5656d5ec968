"""The images behind a finished run's trials."""

import json
import warnings
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.datasets import Picture
from opp_bench.errors import InputError
from opp_bench.execution import snapshots
from opp_bench.execution.executor import SHOWN_IMAGES, Executor, Request
from opp_bench.execution.restore import solve_with
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import NOISY_SETTING, Plan, Sweep, degradation_of
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.writing import encode_image
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.registry import discover
from opp_bench.problems.problem import Problem
from opp_bench.report.figures.gallery import Curve, Scene, choose_images
from opp_bench.runs.results import Run

_SAME_PSNR = 0.005
_CURVE_ITERATIONS = 30

Repeat = tuple[Any, Request]
"""A row of `trials`, and the request that computes it."""


class Pictures:
    """Finds a run's clean images again, and makes its degraded and restored ones."""

    def __init__(self, run: Run, dataset: str | None = None) -> None:
        self._run = run
        self._experiment = Experiment.checked(run.experiment, "manifest.json").changed(
            dataset=dataset
        )
        self._degradation = degradation_of(self._experiment)
        self._readers = datasets.readers(self._experiment.dataset)
        self._originals: dict[str, tuple[Picture, Image]] = {}

    def _original(self, name: str) -> tuple[Picture, Image]:
        if name not in self._readers or name not in self._run.manifest["images"]:
            raise InputError(f"{name} is no longer in {self._experiment.dataset}.")
        if name not in self._originals:
            with warnings.catch_warnings(action="ignore"):
                (picture,) = datasets.inspect(
                    {name: self._readers[name]}, self._experiment.data_range
                )
                if picture.checksum != self._run.manifest["images"][name]:
                    raise InputError(f"{name} has changed since the run.")
                self._originals = {name: (picture, as_image(picture.read()))}  # one at a time
        return self._originals[name]

    def problem(self, name: str, sigma: float, seed: int) -> tuple[Image, Problem]:
        """The clean image, and what the methods were given."""
        picture, clean = self._original(name)
        return clean, self._degradation.problem(clean, picture.checksum, float(sigma), int(seed))

    def restored(self, trial: Any) -> Image:
        """Solve one row of `trials` again, in this process, at full size."""
        clean, problem = self.problem(trial.image, trial.sigma, trial.seed)
        image = problem.observed
        if trial.method != NOISY:
            image = solve_with(trial.method, problem, json.loads(trial.params)).image
        if abs((psnr := Scorer(clean)(image)["psnr"]) - trial.psnr) > _SAME_PSNR:
            warnings.warn(
                f"{trial.method} now scores {psnr:.2f} dB, not the run's {trial.psnr:.2f}; "
                "its code has changed.",
                stacklevel=2,
            )
        return image

    def _snapshot(self, trial: Any, psnr: float | None = None) -> Any:
        checksum = self._run.manifest["images"][trial.image]
        identity = (checksum, trial.sigma, trial.seed, trial.method, trial.params)
        return snapshots.snapshot_path(*identity, trial.psnr if psnr is None else psnr)

    def scenes(self, **how: Any) -> list[Scene]:
        """The shown images at each σ, with each method's best result. `how` goes to `Executor`."""
        best = self._run.selected("oracle", "psnr")
        best = best[best.seed == self._experiment.seeds[0]]
        roles = choose_images(best, SHOWN_IMAGES)
        shown = best[best.image.isin(list(roles))]
        restored = shown[shown.method != NOISY]
        kept = {t.Index: snapshots.recall(self._snapshot(t)) for t in restored.itertuples()}
        absent = restored.loc[[index for index, image in kept.items() if image is None]]
        if len(absent):
            self._solve_again(absent, how)
            kept |= {t.Index: snapshots.recall(self._snapshot(t)) for t in absent.itertuples()}
        scenes = []
        for name, role in roles.items():
            for sigma, rows in shown[shown.image == name].groupby("sigma"):
                clean, problem = self.problem(name, sigma, self._experiment.seeds[0])
                degraded = problem.observed.copy()
                if (missing := getattr(problem.operator, "missing", None)) is not None:
                    degraded[missing] = (1, 0, 0)
                degraded = snapshots.central_crop(degraded)
                results = [(t, kept.get(t.Index, degraded)) for t in rows.itertuples()]
                crop = snapshots.central_crop(clean).copy()
                found = [
                    (trial, np.clip(image, 0, 1)) for trial, image in results if image is not None
                ]
                scenes.append(Scene(name, role, sigma, crop, crop.shape != clean.shape, found))
        return scenes

    def plan_again(self, trials: pd.DataFrame) -> tuple[Plan, list[Repeat], list[tuple[Any, str]]]:
        """A plan and a request for each row of `trials`, or the reason why it has none today."""
        registry, pictures, faults = discover(), [], {}
        for name in trials.image.unique():
            try:
                pictures.append(self._original(name)[0])
            except InputError as error:
                faults[name] = str(error)
        plan = Plan(self._experiment, self._degradation, pictures, [], {})
        cases = {(case.picture.name, case.sigma, case.seed): case for case in plan.cases()}
        sweeps: dict[str, Sweep] = {}
        wanted: list[Repeat] = []
        impossible = []
        for trial in trials.itertuples():
            try:
                if (key := (trial.image, trial.sigma, trial.seed)) not in cases:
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

    def _solve_again(self, trials: pd.DataFrame, how: dict[str, Any]) -> None:
        """Results are kept only where they score what the run recorded."""
        plan, wanted, _ = self.plan_again(trials)
        with Executor(plan, **how) as executor:
            executor.redo_for_snapshots([request for _, request in wanted])
        for trial, (case, (setting,)) in wanted:
            psnr = executor.outcomes[case.key][setting.key].psnr
            if psnr is not None and 0 < abs(psnr - trial.psnr) <= _SAME_PSNR:
                image = snapshots.recall(self._snapshot(trial, psnr))
                if image is not None:
                    snapshots.keep(self._snapshot(trial), encode_image(image))

    def curves(self, scene: Scene) -> list[Curve]:
        """How the split Bregman methods go on past their stop rule, at their best settings."""
        from opp_bench.solvers.bregman.scheme import iterates, stop_threshold

        clean, problem = self.problem(scene.image, scene.sigma, self._experiment.seeds[0])
        scorer, curves = Scorer(clean), []
        for trial, _ in scene.results:
            if trial.method in ("opp1p", "opp2p"):
                given = discover()[trial.method].defaults | json.loads(trial.params)
                penalties = [
                    (given["alpha"], given["beta"]),
                    (given.get("alpha2"), given.get("beta2")),
                ]
                orders = tuple(penalties[: 1 + (trial.method == "opp2p")])
                steps = iterates(
                    problem,
                    given["mu"],
                    given["p"],
                    given["q"],
                    orders,
                    given["weights"],
                )
                points = [
                    (change, scorer(u)["psnr"]) for u, change in islice(steps, _CURVE_ITERATIONS)
                ]
                changes, psnrs = zip(*points, strict=True)
                curves.append(
                    Curve(
                        trial.method,
                        scene.sigma,
                        changes,
                        psnrs,
                        trial.iterations,
                        stop_threshold(problem),
                    )
                )
        return curves
