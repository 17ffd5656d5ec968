"""Planning the trials of an experiment.

A case is one degraded image: an image, a variant of the problem, a σ and a noise seed. A setting is
a method with one value for each parameter, and a sweep is all the settings that a method may try. A
trial runs one setting on one case.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.data.pictures import Picture, Reader, inspect
from opp_bench.data.scenes import scenes_of
from opp_bench.errors import InputError, UnavailableError
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.pairing import contents_of
from opp_bench.experiment.variants import Variant, variants_of
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.metrics.scoring import metrics_named, prepare_scores
from opp_bench.plugins.grids import MAX_TRIALS
from opp_bench.plugins.loading import describe
from opp_bench.plugins.shipping.shipment import check_files
from opp_bench.plugins.sweep import NOISY_SETTING, Setting, Sweep, cache_key
from opp_bench.problems.built_in_noises import WHITE_GAUSSIAN
from opp_bench.problems.problem import Problem
from opp_bench.support.announcements import announce
from opp_bench.support.declarations import Declaration, in_package, key_of
from opp_bench.support.phrases import WARNING, is_warning, listed
from opp_bench.support.sources import code_digest
from opp_bench.tracking.provenance import library_versions


class Case(NamedTuple):
    """One degraded image."""

    picture: Picture
    sigma: float
    seed: int
    variant: Variant
    key: bytes
    factor: float = 1.0
    """The factor by which the degraded image is multiplied, to measure the effect of rounding."""

    @property
    def level(self) -> tuple[str, float]:
        """The variant's name and σ. Methods are tuned and compared separately at each level."""
        return self.variant.name, self.sigma

    def images(self) -> list[Image]:
        """Return the clean image, followed in a paired set by its degraded images."""
        with warnings.catch_warnings(action="ignore"):  # `make_plan` has given these warnings
            return [as_image(read()) for read in self.picture.readers]

    def problem(self, images: list[Image]) -> Problem:
        """Return the problem that methods are given, made in this process from `self.images()`."""
        clean, *paired = images
        try:
            identity = self.picture.checksum, self.sigma, self.seed
            return self.variant.degradation.problem(clean, *identity, *paired)
        except InputError:
            raise
        except Exception as error:  # raised by a user's noise or operator
            name = self.picture.name
            raise InputError(f"{name} cannot be degraded: {describe(error)}.") from error


def is_searched(experiment: Experiment, sweep: Sweep) -> bool:
    """Tell whether a method's settings are searched, because they exceed the search's budget."""
    return experiment.search is not None and sweep.exceeds(experiment.search.budget)


@dataclass
class Plan:
    """A checked experiment, with the variants, images and methods that its trials combine."""

    experiment: Experiment
    variants: list[Variant]
    pictures: list[Picture]
    sweeps: list[Sweep]
    skipped: dict[str, str]
    """The reason for leaving out each method that cannot do the task, by the method's name."""
    scenes: dict[str, str] = field(default_factory=dict)
    """The scene of each image that shares one with a different image."""
    data_notes: list[str] = field(default_factory=list)
    """Sentences on what was found in the data set, and any warnings about it."""

    @property
    def plug_ins(self) -> list[Declaration]:
        """The methods, and the scores, noise and operator that are not part of the package."""
        others = [*self.variants[0].degradation.sources(), *metrics_named(self.experiment.scores)]
        methods = dict.fromkeys(sweep.method for sweep in self.sweeps)
        return [*methods, *(each for each in others if not each.is_in_package)]

    def cases(self) -> list[Case]:
        """Return a case for each image, variant, σ and seed."""
        experiment = self.experiment
        scorer = experiment.score_engine, code_digest(), library_versions()
        return [
            Case(
                picture,
                sigma,
                seed,
                variant,
                cache_key(picture.checksum, sigma, seed, variant.degradation.digest, scorer),
            )
            for picture, variant, sigma, seed in product(
                self.pictures, self.variants, experiment.sigmas, experiment.seeds
            )
        ]

    def grid_settings(self) -> list[Setting]:
        """Return the settings that need no search, starting with the baseline `noisy`."""
        sweeps = [sweep for sweep in self.sweeps if not is_searched(self.experiment, sweep)]
        return [NOISY_SETTING, *(setting for sweep in sweeps for setting in sweep.settings())]


def most_trials(experiment: Experiment, sweeps: list[Sweep], images: int) -> int:
    """Return the number of trials on this many images. With a search it is an upper bound."""
    total, search = 0, experiment.search
    for sweep in sweeps:
        if search and sweep.exceeds(search.budget):
            total += search.folds * (search.budget * min(search.images, images) + images)
        else:
            total += sweep.size * images
    return total * experiment.variant_count * len(experiment.sigmas) * len(experiment.seeds)


def usable_sweeps(
    experiment: Experiment, sweeps: list[Sweep]
) -> tuple[list[Sweep], dict[str, str]]:
    """Return the sweeps whose methods suit the task and images, and why each other one does not."""
    skipped = {}
    for sweep in sweeps:
        try:
            sweep.method.check_task(experiment.task, bool(experiment.grey))
        except UnavailableError as error:
            skipped[sweep.name] = f"{sweep.name}: {error}" if sweep.own_name else str(error)
    if skipped and len(skipped) == len(sweeps):
        raise InputError(f"{'. '.join(skipped.values())}. Choose other methods.")
    return [sweep for sweep in sweeps if sweep.name not in skipped], skipped


def _is_grey_set(pictures: list[Picture]) -> bool:
    if all(picture.has_one_channel for picture in pictures):
        return True
    single = [picture.name for picture in pictures if picture.has_one_channel]
    if all(picture.has_one_channel or picture.looks_grey for picture in pictures):
        doubt = "The images are grey but stored in colour, so they"
    elif single:
        doubt = f"The set mixes grey images ({listed(single)}) with colour ones, so all"
    else:
        return False
    advice = "Say which you mean with --grey or --no-grey."
    warnings.warn(f"{doubt} count as colour images. {advice}", stacklevel=2)
    return False


def inspected(
    experiment: Experiment, readers: dict[str, Reader] | None = None
) -> tuple[Experiment, list[Picture]]:
    """Read the images, and return the experiment with `grey` decided, and their descriptions."""
    # A named set's manifest states its scenes, so only a folder is searched for related images.
    is_folder = not datasets.is_named(experiment.dataset)
    readers = readers or contents_of(experiment).readers
    pictures = inspect(readers, experiment.data_range, bool(experiment.grey), is_folder)
    grey = _is_grey_set(pictures) if experiment.grey is None else experiment.grey
    is_plain = grey and experiment.noise in WHITE_GAUSSIAN
    found = {"grey": grey, "noise": "rgb" if is_plain else experiment.noise}
    return experiment.model_copy(update=found), pictures


def _check_fit(experiment: Experiment, variants: list[Variant], pictures: list[Picture]) -> None:
    """Refuse images whose sizes do not suit the operator or the scores.

    A user's own operator is not called here, but in the workers, which track what it reads.
    """
    metrics = metrics_named(experiment.scores)
    forms = {(picture.shape, picture.scales): picture for picture in reversed(pictures)}
    for picture, variant in product(forms.values(), variants):
        degradation = variant.degradation
        try:
            if picture.scales and degradation.multiple not in picture.scales:
                raise InputError(
                    f"its degraded image is smaller by a factor of {listed(picture.scales)}, and "
                    f"this run needs {degradation.multiple}. Give all pairs the same factors."
                )
            if key_of("operator", degradation.operator or "") in in_package:
                for each in degradation.by_kernel():
                    each.operator_for(picture.shape)
            shape = variant.conventions.scored_shape(degradation.fitted(picture.shape))
            for metric in metrics:
                metric.check_fits(shape)
        except InputError as error:
            raise InputError(f"{picture.name}: {error}") from None


def check_count(experiment: Experiment, sweeps: list[Sweep], images: int) -> None:
    """Refuse a run that has too many trials, or too few images to hold any out."""
    if (count := most_trials(experiment, sweeps, images)) > MAX_TRIALS:
        raise InputError(
            f"This run has {count:,} trials; the limit is {MAX_TRIALS:,}. "
            "Use smaller grids, fewer images or a search."
        )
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


def plan_on(
    experiment: Experiment, sweeps: list[Sweep], pictures: list[Picture], quiet: bool
) -> Plan:
    """Return the checked plan for images that have been read, but without their scenes."""
    sweeps, skipped = usable_sweeps(experiment, sweeps)
    check_count(experiment, sweeps, len({picture.checksum for picture in pictures}))
    variants = variants_of(experiment, quiet)
    _check_fit(experiment, variants, pictures)
    resolved = experiment.model_copy(update={"methods": {s.name: s.as_table() for s in sweeps}})
    plan = Plan(resolved, variants, pictures, sweeps, skipped)
    for each in plan.plug_ins:
        check_files(each)
    return plan


def make_plan(
    experiment: Experiment,
    sweeps: list[Sweep],
    quiet: bool,
    stored_scenes: Sequence[Mapping[str, str]] = (),
) -> Plan:
    """Return the plan, after checking everything that can be checked before the first trial.

    Args:
        experiment: The configured experiment. Its data set is downloaded if need be.
        sweeps: The methods with their settings. Those that cannot do the task are skipped.
        quiet: Print no progress and no notes, but only warnings.
        stored_scenes: For each stored run that supplies baselines, its scenes by image checksum.
    """
    contents = contents_of(experiment)
    prepare_scores(experiment.scores)
    check_count(experiment, usable_sweeps(experiment, sweeps)[0], len(contents.readers))
    if datasets.is_named(experiment.dataset):
        fetch(experiment.dataset, limit=experiment.limit, quiet=quiet)
    experiment, pictures = inspected(experiment, contents.readers)
    plan = plan_on(experiment, sweeps, pictures, quiet)
    inherited = [{p.name: each.get(p.checksum, "") for p in pictures} for each in stored_scenes]
    scenes = scenes_of(pictures, contents.scenes, experiment.group_by, inherited)
    doubts = list(scenes.doubts)
    if odd := [" and ".join(each.files[:2]) for each in pictures if each.is_unlike_its_pair]:
        doubts.insert(0, f"some pairs do not seem to show the same picture: {listed(odd, 3)}.")
    notes = [*contents.notes, *(WARNING + each for each in doubts)]
    plan.scenes, plan.data_notes = scenes.of_image, notes
    for note in notes:  # shown before the run as well as after, since it may be long
        if is_warning(note):
            warnings.warn(note.removeprefix(WARNING), stacklevel=2)
        elif not quiet:
            announce(note)
    return plan
