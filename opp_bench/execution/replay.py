"""Making a finished run's clean, degraded and restored images again, since it stores none."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.data.pictures import Picture, inspect
from opp_bench.errors import InputError
from opp_bench.execution.executor import Executor
from opp_bench.execution.outside.result_folders import ResultFolder
from opp_bench.execution.repeats import SAME_PSNR, Repeat, Repeats
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import Case, Plan
from opp_bench.experiment.variants import variants_of
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.metrics.scoring import Scorer
from opp_bench.plugins.method import NOISY
from opp_bench.plugins.registry import discover
from opp_bench.plugins.sweep import NOISY_SETTING, Sweep
from opp_bench.problems.problem import Problem
from opp_bench.runs.results import Results


def variant_of(trial: Any) -> str:
    return getattr(trial, "variant", "")


def check_not_data(
    run: Results, out: Path, dataset: str | None = None, is_new_refused: bool = False
) -> None:
    """Refuse to write over a file in the run's data set, or among the results of another program.

    With `is_new_refused`, a new file there is refused too, since later runs would read it as data.
    `dataset` is the folder of the images, if they have moved.
    """
    names = [run.experiment["dataset"], dataset]
    sets = [datasets.download_folder(n) if datasets.is_named(n) else n for n in names if n]
    target = out.resolve()
    for given in [*sets, *run.made_elsewhere.values()]:
        if not target.is_relative_to(place := Path(given).resolve()):
            continue
        # A data set does not include the run folders within it.
        if any((each / "trials.csv").exists() for each in target.parents if place in each.parents):
            continue
        # The manifest names the clean images, but not their partners or others' results.
        is_named = target == place or target.relative_to(place).as_posix() in run.manifest["images"]
        may_be_read = is_named or run.experiment.get("paired") or given not in sets
        is_image = target.exists() and datasets.is_image_name(out.name)
        if is_new_refused or (is_image and may_be_read):
            raise InputError(
                f"{out.parent if is_new_refused else out} is within {place}, which the run reads "
                "its images from. Choose a place outside it."
            )


def check_images_at_hand(run: Results, dataset: str | None) -> None:
    """Download a run's named data set if need be, and refuse a folder of images that is gone."""
    if datasets.is_named(images := dataset or run.experiment["dataset"]):
        fetch(images, limit=run.experiment["limit"])
    elif not Path(images).exists():
        raise InputError(f"The run's images are no longer in {images}. Pass --dataset FOLDER.")


class Replay:
    """The images of a finished run. `dataset` says where its clean ones are, if they moved."""

    def __init__(self, run: Results, dataset: str | None = None) -> None:
        self._run = run
        stored = Experiment.from_stored(run.experiment, "manifest.json")
        self._experiment = stored.changed(dataset=dataset)
        self._variants = {each.name: each for each in variants_of(self._experiment)}
        source = self._experiment.dataset, None, bool(stored.paired), self._experiment.degraded
        self.contents = datasets.contents(*source)
        self._readers = self.contents.readers
        self._originals: dict[str, tuple[Picture, list[Image]]] = {}

    def _original(self, name: str) -> tuple[Picture, list[Image]]:
        if name not in self._readers or name not in self._run.manifest["images"]:
            raise InputError(f"{name} is no longer in {self._experiment.dataset}.")
        if name not in self._originals:
            with warnings.catch_warnings(action="ignore"):
                (picture,) = inspect(
                    {name: self._readers[name]},
                    self._experiment.data_range,
                    bool(self._experiment.grey),
                )
                if picture.checksum != self._run.manifest["images"][name]:
                    raise InputError(f"{name} has changed since the run.")
                images = [as_image(read()) for read in picture.readers]
                self._originals = {name: (picture, images)}  # one at a time
        return self._originals[name]

    def picture(self, name: str) -> Picture:
        """Return one of the run's images, and refuse it if it is gone or has other pixels."""
        return self._original(name)[0]

    def problem(
        self, name: str, sigma: float, seed: int, variant: str = ""
    ) -> tuple[Image, Problem]:
        """Return the clean image, and the problem that the methods were given."""
        picture, images = self._original(name)
        case = Case(picture, float(sigma), int(seed), self._variants[variant], b"")
        return case.variant.degradation.reference(images[0]), case.problem(images)

    def clean(self, name: str, variant: str = "") -> Image:
        """Return the clean image that a variant's results are scored against."""
        return self._variants[variant].degradation.reference(self._original(name)[1][0])

    def border(self, variant: str) -> int:
        return self._variants[variant].conventions.border

    def restored(self, trial: Any) -> Image:
        """Return the restored image of one row of the run's `trials`."""
        return self.results(pd.DataFrame([trial]), jobs=1, quiet=True)[0][0]

    def results(self, trials: pd.DataFrame, **how: Any) -> list[tuple[Image, dict[str, float]]]:
        """Return each row's restored image and its scores. `how` goes to `Executor`."""
        plan, wanted, impossible = self.plan_again(trials)
        for trial, reason in impossible:
            raise InputError(f"The result of {trial.method} cannot be made again: {reason}")
        with Executor(plan, cache="bypass", **how) as executor:
            executor.restore([request for _, request in wanted])
        found, repeats = [], Repeats(self._run, how)
        for repeat in wanted:
            trial, (case, (setting,)) = repeat
            outcome = executor.outcomes[case.key][setting.key]
            if (image := outcome.result) is None:
                status = outcome.status
                raise InputError(f"The result of {trial.method} cannot be made again ({status}).")
            clean = case.variant.degradation.reference(self._original(trial.image)[1][0])
            scores = Scorer(clean, case.variant.conventions)(image)
            if not abs((psnr := scores["psnr"]) - trial.psnr) > SAME_PSNR:
                scores = dict(trials.loc[trial.Index, list(self._run.scores)])
            else:
                changed = (
                    "since its file has changed"
                    if setting.file
                    else "since its code has changed, or something that it reads"
                )
                if cause := repeats.harmless_cause(plan, repeat, outcome):
                    changed = f"since {cause}"
                warnings.warn(
                    f"{trial.method} now scores {psnr:.2f} dB, not the run's {trial.psnr:.2f}, "
                    f"{repeats.cause(trial, outcome, changed)}.",
                    stacklevel=2,
                )
            found.append((image, scores))
        return found

    def plan_again(self, trials: pd.DataFrame) -> tuple[Plan, list[Repeat], list[tuple[Any, str]]]:
        """Plan to repeat these rows of the run's `trials`.

        Returns:
            The plan; each row that can be repeated, with its request; and each other row, with the
            reason why it cannot.
        """
        registry, pictures, faults = discover(), [], {}
        for name in trials.image.unique():
            try:
                pictures.append(self.picture(name))
            except InputError as error:
                faults[name] = str(error)
        plan = Plan(self._experiment, list(self._variants.values()), pictures, [], {})
        cases = {(case.picture.name, *case.level, case.seed): case for case in plan.cases()}
        sweeps: dict[str, Sweep] = {}
        wanted: list[Repeat] = []
        impossible, folder_of = [], cache(ResultFolder)
        for trial in trials.itertuples():
            try:
                if (key := (trial.image, variant_of(trial), trial.sigma, trial.seed)) not in cases:
                    raise InputError(faults.get(trial.image, "it is not part of the experiment"))
                setting = NOISY_SETTING
                if place := self._run.made_elsewhere.get(trial.method):
                    setting = folder_of(trial.method, Path(place)).setting(cases[key])
                elif trial.method != NOISY:
                    if (name := trial.method) not in sweeps:
                        base = self._run.base_of(name)
                        sweeps[name] = Sweep(registry[base], own_name=name if name != base else "")
                    setting = sweeps[name].setting_from(trial.params)
                wanted.append((trial, (cases[key], [setting])))
            except InputError as error:
                impossible.append((trial, str(error)))
        plan.sweeps += sweeps.values()
        return plan, wanted, impossible
