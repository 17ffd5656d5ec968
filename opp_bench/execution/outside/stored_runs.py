"""Reusing a stored run's trials as baselines, after checking that it posed the same problems."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.data.scenes import joined, matched
from opp_bench.errors import InputError
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.plan import Plan
from opp_bench.experiment.variants import named_choices
from opp_bench.plugins.registry import discover
from opp_bench.problems.noise_source import NoiseSource
from opp_bench.problems.operator_files import OnePerImage
from opp_bench.problems.operator_source import OperatorSource
from opp_bench.runs import audit
from opp_bench.runs.earlier_releases import revision_of
from opp_bench.runs.manifest import MethodEntry, Origin, Winner, winners_in
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY, split_scenes
from opp_bench.support.phrases import counted, listed, show

_SAME = "noise clip declip quantise_input operator_name grey paired border quantise round_luma"


def _variants(experiment: Experiment) -> dict[str, str]:
    """Return the name of each variant, keyed by a text of all its options, defaults included.

    A kernel or mask file is identified by its name, whichever folder it is in.
    """
    operator, found = experiment.operator_name, {}
    defaults = OperatorSource.find(operator).defaults if operator else {}
    defaults |= NoiseSource.find(experiment.noise).defaults
    for name, of_operator, of_noise in named_choices(experiment):
        values = defaults | of_operator | of_noise
        options = {key: show(value) for key, value in values.items()}
        for key in {"kernel", "mask"} & values.keys():
            files = values[key] if isinstance(values[key], OnePerImage) else [values[key]]
            options[key] = ",".join(Path(show(each)).name for each in files)
        text = " ".join(f"{key}={value}" for key, value in sorted(options.items()))
        found[text if text not in found else name] = name
    return found


def _search_text(experiment: Experiment) -> str:
    rules = experiment.search
    stated = [f"{key} = {value}" for key, value in rules.model_dump().items()] if rules else []
    return ", ".join([*stated, f"by {experiment.select_by}"]).lower() if rules else "none"


@dataclass
class Baselines:
    """The methods whose trials a new run takes from one stored run.

    A stored run that posed other problems is refused with an `InputError`.

    Args:
        name: The stored run's folder or published name, as the user gave it.
        run: The stored run.
        methods: The methods to take from it.
        plan: The plan of the new run.
    """

    name: str
    run: Results
    methods: list[str]
    plan: Plan

    def __post_init__(self) -> None:
        if differences := list(self._differences()):
            raise self._refusal(differences)
        self._check_scorable()

    def _refusal(self, differences: list[str]) -> InputError:
        head = f"The run {self.name} cannot give this run its baselines, since these differ:"
        fix = (
            "Leave out your experiment and options, so that it supplies them, or drop --with. "
            f"It was made by: {self.run.manifest['command']}"
        )
        return InputError("\n".join([head, *(f"  {each}" for each in differences), fix]))

    @cached_property
    def _theirs(self) -> Experiment:
        return Experiment.from_stored(self.run.experiment, f"{self.name}'s manifest.json")

    @cached_property
    def _images(self) -> dict[str, str | None]:
        """The stored run's name for each image of the new run, or None if it lacks the image."""
        names = {sum_: name for name, sum_ in reversed(self.run.manifest["images"].items())}
        return {picture.name: names.get(picture.checksum) for picture in self.plan.pictures}

    @property
    def _is_searched(self) -> bool:
        return any(winner["method"] in self.methods for winner in self.run.winners)

    def _differences(self) -> Iterator[str]:
        stored: Any = self.plan.experiment.as_stored()
        theirs = self._theirs
        ours = Experiment.from_stored(stored, "the experiment")
        if absent := [name for name, stored in self._images.items() if stored is None]:
            yield f"images: it lacks {listed(absent)}, or has other pixels for them"
        for key in _SAME.split():
            there, here = (show(getattr(each, key) or False).lower() for each in (theirs, ours))
            if there != here:
                yield f"{key.removesuffix('_name')}: {there} there, {here} here"
        lists = {key: (getattr(theirs, key), getattr(ours, key)) for key in ("sigmas", "seeds")}
        whole = [name for name in self.run.scores if name not in self.run.partial_scores]
        lists["scores that can select"] = whole, [ours.select_by]
        if (theirs.noise, theirs.operator_name) == (ours.noise, ours.operator_name):
            lists["options"] = list(_variants(theirs)), list(_variants(ours))
        for key, (stored, wanted) in lists.items():
            if lacking := [each for each in wanted if each not in stored]:
                yield f"{key}: it has {listed(stored, 8)}, and lacks {listed(lacking)}"
        if self._is_searched and _search_text(theirs) != _search_text(ours):
            yield f"search: {_search_text(theirs)} there; {_search_text(ours)} here"

    def _check_scorable(self) -> None:
        """Refuse a new score that needs the results of a method which is not at hand."""
        lacking = [name for name in self.plan.experiment.scores if name not in self.run.scores]
        solved = [m for m in self.methods if lacking and m not in self.run.made_elsewhere]
        known = discover().methods if solved else {}
        if absent := [name for name in solved if self.run.base_of(name).lower() not in known]:
            raise InputError(
                f"The run {self.name} lacks {listed(lacking)}, so its selected trials must be "
                f"solved again, but there is no method {listed(absent)} here. Work in the folder "
                "that has its file in methods/, or leave that score out."
            )

    @cached_property
    def _variant_names(self) -> dict[str, str]:
        """The new run's name for each variant, keyed by the stored run's name for it."""
        theirs = _variants(self._theirs)
        return {theirs[key]: name for key, name in _variants(self.plan.experiment).items()}

    def _at_our_levels(self, rows: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
        stored = rows.variant if "variant" in rows else pd.Series("", rows.index)
        rows = rows.assign(variant=stored.map(self._variant_names))
        is_wanted = rows.method.isin(methods) & rows.sigma.isin(self.plan.experiment.sigmas)
        return rows[is_wanted & rows.variant.notna()]

    def trials(self, methods: list[str] | None = None) -> pd.DataFrame:
        """Return the stored trials of `methods`, under the new run's image and variant names.

        By default they are the trials of all the methods that are taken.
        """
        rows = self._at_our_levels(self.run.trials, methods or self.methods)
        rows = rows[rows.seed.isin(self.plan.experiment.seeds)].rename(columns={"image": "stored"})
        names = pd.DataFrame(self._images.items(), columns=["image", "stored"])
        return names.merge(rows, on="stored")

    def search_trials(self) -> pd.DataFrame | None:
        """Return the stored search's trials for these methods, or None if none was searched."""
        searched = self.run.search_trials if self._is_searched else None
        return None if searched is None else self._at_our_levels(searched, self.methods)

    def winners(self) -> Iterator[Winner]:
        """Yield the stored search's winners for these methods, at the new run's variants and σ."""
        for winner in winners_in(self.run.manifest):
            variant = self._variant_names.get(winner.get("variant", ""))
            is_wanted = variant is not None and winner["sigma"] in self.plan.experiment.sigmas
            if is_wanted and winner["method"] in self.methods:
                renamed = winner.copy()
                renamed.pop("variant", None)
                yield renamed | {"variant": variant} if variant else renamed

    def folds(self) -> dict[str, int] | None:
        """Return each image's fold in the stored search, or None if no method was searched.

        The new run must keep them. With other folds, a stored setting could be scored on images
        that it was tuned on.
        """
        if not self._is_searched:
            return None
        folds = {name: self.run.folds[str(stored)] for name, stored in self._images.items()}
        if len(set(folds.values())) < 2:
            raise InputError(f"These images all lie in one fold of {self.name}. Use more of them.")
        if leaks := self._split_scenes():
            raise InputError(
                f"The run {self.name} tuned its methods on images of the same scenes as it scored "
                f"({counted(len(leaks), 'scene')}, such as that of {leaks[0]}), so its scores are "
                "not held out. Repeat that run with these scenes, or drop --with."
            )
        return folds

    def _split_scenes(self) -> list[str]:
        """Return the scenes of this run that lie in several folds of the stored run.

        Images that only the stored run has count too, since its search may have tuned on them.
        """
        stored, pattern = self.run.manifest["images"], self.plan.experiment.group_by
        ours = {str(self._images[name]): scene for name, scene in self.plan.scenes.items()}
        scenes = joined(stored, self.run.scenes, ours, matched(pattern, stored) if pattern else {})
        used = {scenes.get(str(name), name) for name in self._images.values()}
        return [scene for scene in split_scenes(self.run.folds, scenes) if scene in used]

    def check_files(self) -> None:
        """Refuse a stored run whose trials or winners do not follow from its experiment."""
        if faults := audit.faults(self.run):
            raise InputError(
                f"The run {self.name} cannot give baselines. {faults[0]} Repeat that run, or see "
                "`opp-bench verify` for all of its faults."
            )

    def check_inputs(self, noisy: pd.DataFrame) -> None:
        """Refuse the stored run unless the degraded images score the same in both runs.

        Equal scores are evidence that the noise, kernels, masks and scoring code agree. `noisy` has
        the new run's trials of the unrestored images.
        """
        keys = [key for key in ("image", "variant", "sigma", "seed") if key in noisy]
        both = noisy[noisy.status == "ok"].merge(self.trials([NOISY]), on=keys, suffixes=("", "_"))
        for name in dict.fromkeys(["psnr", *self.plan.experiment.scores]):
            if (score := self.run.scores.get(name)) is None:
                continue
            is_same = np.isclose(both[name], both[f"{name}_"], 0, 0.1 ** (score.digits + 1))
            for _, row in both[~is_same & both[f"{name}_"].notna()].head(1).iterrows():
                cause = "noise, mask or kernel" if name == "psnr" else f"the score {name}"
                there, here = (f"{row[key]:.{score.digits + 2}f}" for key in (f"{name}_", name))
                raise self._refusal(
                    [f"{cause}: the degraded {row.image} scores {there} there, and {here} here"]
                )

    def described(self, method: str) -> MethodEntry:
        """Return the entry for one of these methods in the new run's manifest."""
        manifest = self.run.manifest
        made = self.run.making_of(method)
        origin: Origin = {
            "run": Path(self.name).name,
            "started": made["started"],
            "machine": made["machine"],
            "images": len(manifest["images"]),
        }
        entry: MethodEntry = {"taken_from": origin, **manifest["methods"][method]}
        entry["revision"] = revision_of(self.run, method)
        seen = entry.pop("trained_on", [])
        if seen := [name for name, stored in self._images.items() if stored in seen]:
            entry["trained_on"] = seen
        return entry


def _scored_rows(run: Results, method: str, scores: list[str]) -> set[tuple[Any, ...]]:
    """Return a method's trials in a form that can be compared between runs.

    Names may differ, so images are identified by checksum and variants are left out.
    """
    rows = run.trials[run.trials.method == method].fillna(dict.fromkeys(scores, 0))
    columns = (rows[name] for name in ("sigma", "seed", "params", "status", *scores))
    return set(zip(rows.image.map(run.manifest["images"]), *columns, strict=True))


def differences_from_origins(run: Results) -> Iterator[str]:
    """Yield a sentence for each baseline whose trials differ from those of its stored run.

    A stored run that has been removed or replaced is skipped.
    """
    for place in run.experiment.get("with_runs", ()):
        with suppress(InputError):
            origin = Results.named(place)
            partial = {*run.partial_scores, *origin.partial_scores}
            scores = [name for name in run.scores if name in origin.scores.keys() - partial]
            for method, source in run.taken.items():
                made = origin.making_of(method)
                is_same_run = source["started"] == made["started"]
                if is_same_run and source["run"] == Path(place).name:
                    rows = (_scored_rows(each, method, scores) for each in (run, origin))
                    if set.difference(*rows):
                        yield f"The trials of {method} are not those of the run {source['run']}."
