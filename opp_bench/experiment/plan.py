"""From an experiment to its trials: every case (image, σ, seed) times every setting."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from opp_bench.data import datasets
from opp_bench.data.datasets import Picture
from opp_bench.data.fetch import fetch
from opp_bench.errors import InputError, UnavailableError
from opp_bench.experiment.degradation import Degradation
from opp_bench.experiment.file import Experiment
from opp_bench.plugins.grids import MAX_SETTINGS, MAX_TRIALS, Range
from opp_bench.plugins.method import Params
from opp_bench.plugins.registry import Registry
from opp_bench.plugins.shipping.shipment import check_files
from opp_bench.plugins.sweep import NOISY_SETTING, Setting, Sweep, cache_key
from opp_bench.problems.noise import NoiseModel
from opp_bench.support.sources import Closure


class Case(NamedTuple):
    """One degraded image."""

    picture: Picture
    sigma: float
    seed: int
    key: bytes


def is_searched(experiment: Experiment, sweep: Sweep) -> bool:
    return experiment.search is not None and sweep.exceeds(experiment.search.budget)


@dataclass
class Plan:
    experiment: Experiment
    degradation: Degradation
    pictures: list[Picture]
    sweeps: list[Sweep]
    skipped: dict[str, str]
    """Why each method that cannot do the task was left out."""

    def cases(self) -> list[Case]:
        closure = Closure()
        closure.add_import("opp_bench.metrics.scoring")
        if self.experiment.metrics == "fast":
            closure.libraries.clear()  # only the reference scorer uses them
        shared = self.degradation.digest, closure.digest(self.experiment.metrics)
        return [
            Case(picture, sigma, seed, cache_key(picture.checksum, sigma, seed, *shared))
            for picture, sigma, seed in product(
                self.pictures, self.experiment.sigmas, self.experiment.seeds
            )
        ]

    def grid_settings(self) -> list[Setting]:
        """The settings that are known before any search."""
        sweeps = [sweep for sweep in self.sweeps if not is_searched(self.experiment, sweep)]
        return [NOISY_SETTING, *(setting for sweep in sweeps for setting in sweep.settings())]


def choose_sweeps(
    experiment: Experiment,
    registry: Registry,
    methods: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> list[Sweep]:
    """The experiment's methods, or else `methods`, with `overrides` by [METHOD.]PARAM."""
    tables = {}
    for name, table in experiment.methods.items():
        if methods is None or name in registry.methods:
            tables[registry[name]] = registry[name].named(table)
    chosen = list(tables) if methods is None else list(dict.fromkeys(registry[n] for n in methods))
    if not chosen:
        raise InputError("No method is named. Add a [methods.NAME] table, or pass --methods.")
    for target, values in (overrides or {}).items():
        name, _, parameter = target.rpartition(".")
        having = [m for m in chosen if parameter.strip().lower() in map(str.lower, m.parameters)]
        for method in [registry[name]] if name else having or chosen:
            if method not in chosen:
                raise InputError(
                    f"{method.name} is not in this run. Add it to --methods, or drop its --set."
                )
            tables[method] = tables.get(method, {}) | method.named({parameter: values})
    sweeps = [Sweep.of(method, tables.get(method, {})) for method in chosen]
    return [_for_search(sweep, experiment, tables.get(sweep.method, {})) for sweep in sweeps]


def _for_search(sweep: Sweep, experiment: Experiment, stated: Params) -> Sweep:
    """In a search, a method's own grid stands for the range that it spans."""
    if experiment.search is None:
        if sweep.size > MAX_SETTINGS:
            raise InputError(
                f"The grid of {sweep.method.name} has {sweep.size:,} settings; the limit is "
                f"{MAX_SETTINGS:,}. Thin it out, or use a search."
            )
        for name in sweep.ranges:
            raise InputError(
                f"{sweep.method.name}.{name} is a range without a count. "
                "Write [from, to, count], or add a [search] table."
            )
        return sweep
    for name, values in list(sweep.grid.items()):
        kinds = set(map(type, values))
        is_real = float in kinds and kinds <= {int, float} and all(map(math.isfinite, values))
        if name not in stated and is_real and min(values) < max(values):
            low, high = float(min(values)), float(max(values))
            sweep.ranges[name] = Range("log" if low > 0 else "linear", low, high)
            del sweep.grid[name]
    return sweep


def most_trials(experiment: Experiment, sweeps: list[Sweep], images: int) -> int:
    """The number of trials; with a search, an upper bound."""
    total, search = 0, experiment.search
    for sweep in sweeps:
        if search and sweep.exceeds(search.budget):
            total += search.folds * (search.budget * min(search.images, images) + images)
        else:
            total += sweep.size * images
    return total * len(experiment.sigmas) * len(experiment.seeds)


def usable_sweeps(
    experiment: Experiment, sweeps: list[Sweep]
) -> tuple[list[Sweep], dict[str, str]]:
    """The sweeps whose methods can do the task, and the reason for each of the others."""
    skipped = {}
    for sweep in sweeps:
        try:
            sweep.method.check_task(experiment.task)
        except UnavailableError as error:
            skipped[sweep.method.name] = str(error)
    if len(skipped) == len(sweeps):
        raise InputError(f"{'. '.join(skipped.values())}. Choose other methods.")
    return [sweep for sweep in sweeps if sweep.method.name not in skipped], skipped


def degradation_of(experiment: Experiment) -> Degradation:
    noise = NoiseModel(experiment.noise, experiment.clip)
    return Degradation.of(noise, experiment.mask, experiment.kernel, experiment.is_declipped)


def check_count(experiment: Experiment, sweeps: list[Sweep]) -> int:
    """Count the trials without opening an image, and refuse too many."""
    images = len(datasets.readers(experiment.dataset, experiment.limit))
    if (count := most_trials(experiment, sweeps, images)) > MAX_TRIALS:
        raise InputError(
            f"This run has {count:,} trials; the limit is {MAX_TRIALS:,}. "
            "Use smaller grids, fewer images or a search."
        )
    _check_enough(experiment, sweeps, images)
    return count


def _check_enough(experiment: Experiment, sweeps: list[Sweep], images: int) -> None:
    search = experiment.search
    if search and any(s.exceeds(search.budget) for s in sweeps) and images < search.folds:
        raise InputError(
            f"A search with {search.folds} folds needs as many images that differ, not {images}. "
            "Add images, or use fewer folds."
        )
    if experiment.select == "cv" and images < 2:
        raise InputError(
            "cv selection needs at least two images that differ. Use oracle or global."
        )


def make_plan(experiment: Experiment, sweeps: list[Sweep], quiet: bool) -> Plan:
    """Check everything that can be checked before the first trial."""
    sweeps, skipped = usable_sweeps(experiment, sweeps)
    check_count(experiment, sweeps)
    for sweep in sweeps:
        check_files(sweep.method)
    degradation = degradation_of(experiment)
    if datasets.is_named(experiment.dataset):
        fetch(experiment.dataset, limit=experiment.limit, quiet=quiet)
    readers = datasets.readers(experiment.dataset, experiment.limit)
    pictures = datasets.inspect(readers, experiment.data_range)
    _check_enough(experiment, sweeps, len({picture.checksum for picture in pictures}))
    for picture in pictures:
        try:
            degradation.operator.check_fits(picture.shape)
        except InputError as error:
            raise InputError(f"{picture.name}: {error}") from None
    resolved = experiment.model_copy(
        update={"methods": {s.method.name: s.as_table() for s in sweeps}}
    )
    return Plan(resolved, degradation, pictures, sweeps, skipped)
