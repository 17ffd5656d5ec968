"""Finding the trained weights that a method's trials use, and what those were trained on."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from opp_bench.data import datasets
from opp_bench.data.pictures import Picture
from opp_bench.errors import InputError
from opp_bench.execution.trained_problems import trained_problems
from opp_bench.plugins.method import STOP_PARAMETERS, Method
from opp_bench.plugins.registry import discover, method_named
from opp_bench.plugins.weights import START, WEIGHTS, Weights
from opp_bench.runs.manifest import MethodEntry, WeightsEntry
from opp_bench.support.phrases import setting_text

Grid = Mapping[str, Any]
"""The values or the range of each parameter, as an experiment's table for a method has them."""


class Used(NamedTuple):
    """One set of weights, with its method and the value of `weights` that selects it."""

    method: Method
    choice: str | None
    weights: Weights
    setting: dict[str, str]
    """The parameter and the value of the trials that use them. It is empty if all trials do."""

    def entry(self, user: Method) -> WeightsEntry:
        """Return what a run's manifest records of these weights for the method `user`."""
        file = Path(self.choice or self.method.weights_file).name
        keys = {"command", "dataset", "steps", "score"}
        entry: WeightsEntry = {
            "file": "" if self.choice == START else file,
            "checksum": self.weights.checksum,
            "trainings": [each.model_dump(include=keys) for each in self.weights.record.trainings],
        }
        if self.setting:
            entry["setting"] = self.setting
        # A method that calls a learned one poses it other problems than the run's.
        if user is self.method and (problems := trained_problems(self.weights.record)):
            entry["problems"] = problems
        return entry


def called_names(method: Method, grid: Grid) -> list[str]:
    """Return the names of the other methods that a method runs with these values."""
    return [n for p in method.calls for n in grid.get(p, [method.defaults.get(p)]) if n]


def weights_used(method: Method, grid: Grid) -> list[Used]:
    """Return the weights of a method and of those that it calls, or raise if any are missing."""

    def setting(parameter: str, value: str) -> dict[str, str]:
        return {parameter: value} if len(grid.get(parameter, ())) > 1 else {}

    own = grid.get(WEIGHTS, [None]) if method.learned else []
    used = [Used(method, each, method.weights(each), setting(WEIGHTS, each)) for each in own]
    for parameter in method.calls:
        for name in filter(None, grid.get(parameter, [method.defaults.get(parameter)])):
            if (called := method_named(name)).learned:
                used.append(Used(called, None, called.weights(), setting(parameter, name)))
    return used


def seen_by(used: Iterable[Used], dataset: str, pictures: list[Picture]) -> list[str]:
    """Return the names of the `pictures` of `dataset` that the weights have seen in training."""
    records = [each.weights.record for each in used]
    pixels = {p for record in records for i in record.images for p in (i.pixels, i.grey_pixels)}
    named = {t.dataset for record in records for t in record.trainings if t.is_named_set}
    other_forms = [
        form
        for name in filter(datasets.is_named, named)
        for form in datasets.manifest_of(name).same_photographs
    ]
    seen = [p.name for p in pictures if (p.clean_checksum or p.checksum) in pixels]
    return seen + datasets.shared_with(other_forms, dataset, pictures)


def warn_of_unset(method: Method, grid: Grid, used: Iterable[Used]) -> None:
    """Warn if a training has set one of the function's parameters that the run leaves alone."""
    for each in used:
        for training in each.weights.record.trainings[-1:] if each.method is method else ():
            exempt = {*grid, *STOP_PARAMETERS, *method.learned}
            if differing := {
                name: value
                for name, value in training.recipe.get("set", {}).items()
                if name in method.defaults.keys() - exempt
                and method.allows(name, value)
                and repr(method.checked(name, value)) != repr(method.defaults[name])
            }:
                warnings.warn(
                    f"{method.name} was trained with {setting_text(differing)}, but runs with its "
                    "function's defaults. Give the same values with --set.",
                    stacklevel=2,
                )


def have_changed(name: str, grid: Grid, entry: MethodEntry) -> bool:
    """Tell whether a method has other weights now than a stored run's `entry` records.

    A file that the stored run named may be gone. That is no sign of a change.
    """
    method = discover().methods.get(entry.get("method", name).lower())
    if method is None or "weights" not in entry:
        return False
    try:
        now = [each.weights.checksum for each in weights_used(method, grid)]
    except InputError:
        return False
    return now != [each["checksum"] for each in entry["weights"]]
