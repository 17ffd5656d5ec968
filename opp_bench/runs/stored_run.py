"""A finished run's manifest and trials, and the facts that follow directly from them."""

import copy
import json
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Self

import pandas as pd

from opp_bench.data.datasets import known_scenes
from opp_bench.data.scenes import joined
from opp_bench.errors import InputError, check_choice, suggest
from opp_bench.metrics.metric import Score
from opp_bench.options.of_runs import Location
from opp_bench.runs import checksums, selection, tuning
from opp_bench.runs import folder as files
from opp_bench.runs.levels import Levels
from opp_bench.runs.manifest import Addition, Manifest, MethodEntry, Origin, Winner, winners_in
from opp_bench.runs.selection import BEYOND_RANGE, NOISY
from opp_bench.support.locations import built_in_experiments
from opp_bench.support.phrases import counted, joined_with_and, listed

if TYPE_CHECKING:
    from opp_bench.options.typed import StoredExperiment, StoredSearch

TRAINED, ELSEWHERE = "†", "‡"
"""The marks in tables for a method trained on the run's images, and for another program's."""


@dataclass(eq=False, repr=False)
class StoredRun:
    """The content of a run folder. `Results` adds selection, statistics and verdicts to it."""

    folder: Path
    manifest: Manifest
    trials: pd.DataFrame
    search_trials: pd.DataFrame | None = None
    computed: int = 0
    """The number of trials that were computed when this object was made."""
    cached: int = 0
    """The number of trials that came from the cache instead."""

    is_in_print = False
    """Whether sentences call methods by their labels. It is true in the copy from `in_print`."""

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {len(self.trials)} trials>"

    def __fspath__(self) -> str:
        return str(self.folder)

    @classmethod
    def named(cls, name: Location) -> Self:
        """Return the finished run in the folder `name`, or the published run of that name."""
        return cls.load(files.locate(Path(name)))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Return the finished run in `folder`, and warn if its manifest or trials have changed."""
        manifest = files.read_manifest(folder)
        if not manifest["complete"]:
            raise InputError(
                f"The run in {folder} has not finished. Resume it: {manifest['command']}"
            )
        trials = files.read_trials(folder, "trials.csv", manifest)
        if len(trials) != manifest.get("trials", len(trials)):
            warnings.warn(
                f"{folder} holds {len(trials)} trials, but the run had {manifest['trials']}.",
                stacklevel=2,
            )
        elif change := next(checksums.changes(folder, manifest, primary=True), None):
            warnings.warn(f"In {folder}, {change} Check it with `opp-bench verify`.", stacklevel=2)
        if "search" not in manifest:
            return cls(folder, manifest, trials)
        searched = files.read_trials(folder, "search.csv", manifest)
        return cls(folder, manifest, trials, tuning.with_folds(searched, manifest))

    @property
    def traces(self) -> pd.DataFrame:
        """The time, energy and PSNR along trials, from `--trace` or the plot `convergence`."""
        return files.read_traces(self.folder)

    @property
    def experiment(self) -> "StoredExperiment":
        return self.manifest["experiment"]

    @cached_property
    def methods(self) -> list[str]:
        """The methods that have trials, in the experiment's order, after the baseline `noisy`."""
        present = list(self.trials.method.unique())
        order = dict.fromkeys([NOISY, *self.experiment["methods"], *present])
        return [name for name in order if name in present]

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.trials)

    @property
    def identity(self) -> list[str]:
        """The columns that together identify a trial."""
        return ["image", *self.levels.columns, "seed", "method", "params"]

    @cached_property
    def scores(self) -> dict[str, Score]:
        """All the scores that the trials have, by name."""
        return files.scores_of(self.manifest)

    @property
    def search_rules(self) -> "StoredSearch":
        """The experiment's `[search]` table. A run without one raises `KeyError`."""
        if (rules := self.experiment["search"]) is None:
            raise KeyError("search")
        return rules

    @cached_property
    def winners(self) -> list[Winner]:
        """The best setting of each search. The list is empty if the run had no search."""
        return [
            {**winner, "level": self.levels.of(winner.get("variant", ""), winner["sigma"])}
            for winner in winners_in(self.manifest)
        ]

    @cached_property
    def entries(self) -> dict[str, MethodEntry]:
        """What the manifest records about each method that has trials, by the method's name."""
        recorded = self.manifest["methods"]
        return {name: recorded[name] for name in self.methods if name in recorded}

    @cached_property
    def made_elsewhere(self) -> dict[str, str]:
        """The folder of each method whose results another program made."""
        return {name: e["elsewhere"] for name, e in self.entries.items() if "elsewhere" in e}

    @cached_property
    def taken(self) -> dict[str, Origin]:
        """The origin of each method whose trials are from a stored run."""
        return {name: e["taken_from"] for name, e in self.entries.items() if "taken_from" in e}

    @cached_property
    def trained_on(self) -> dict[str, list[str]]:
        """The images of this run that a method has seen in training, for each that has seen any."""
        return {name: e["trained_on"] for name, e in self.entries.items() if "trained_on" in e}

    @cached_property
    def newcomers(self) -> list[str]:
        """The methods that the run is about, as opposed to its baselines.

        They are the user's plug-ins and the results of other programs. Without either, in a run
        that takes baselines from a stored run, they are the methods that it solved itself.
        """
        fresh = [name for name in self.methods if name != NOISY and name not in self.taken]
        own = [n for n, e in self.entries.items() if n in fresh and {"plug_in", "elsewhere"} & {*e}]
        return own or (fresh if self.taken else [])

    @property
    def partial_scores(self) -> list[str]:
        """The scores that were added later, and that only the selected trials are sure to have."""
        return self.manifest.get("partial_scores", [])

    def addition_of(self, method: str) -> Addition | None:
        """Return the later addition that brought a method, or None if the run began with it."""
        additions = reversed(self.manifest.get("additions", []))
        return next((each for each in additions if method in each["methods"]), None)

    def making_of(self, method: str) -> Origin | Addition | Manifest:
        """Return the record with the `started` and `machine` of a method's trials."""
        return self.taken.get(method) or self.addition_of(method) or self.manifest

    def lacking_scores(self, trials: pd.DataFrame) -> list[str]:
        """Return the partial scores that some successful trial among `trials` lacks."""
        return [n for n in self.partial_scores if trials[n][trials.status == "ok"].isna().any()]

    def check_scored(self, trials: pd.DataFrame, scores: Collection[str]) -> None:
        """Refuse to use one of the `scores` if some successful trial among `trials` lacks it."""
        for name in (name for name in self.lacking_scores(trials) if name in scores):
            raise InputError(
                f"{name} was added to this run later, so only the trials that its own tables "
                f"select have it, and this needs others. Leave {name} out of --scores and "
                "--select-by, or score every trial by repeating the run: "
                f"{self.manifest['command']}{' --force' * bool(self.taken)}"
            )

    def base_of(self, name: str) -> str:
        """Return the method that an ablation runs. Any other name is returned as it is."""
        entry = self.manifest["methods"].get(name)
        return entry.get("method", name) if entry else name

    def method_of(self, column: str) -> str:
        """Return the method of a table's column, which is named like "tv" or "tv weight=0.1"."""
        return column if column in self.methods else column.partition("=")[0].rpartition(" ")[0]

    def marks(self, column: str) -> str:
        """Return a column's footnote marks: † if trained on these images, ‡ if made elsewhere."""
        name = self.method_of(column)
        return TRAINED * (name in self.trained_on) + ELSEWHERE * (name in self.made_elsewhere)

    @property
    def heading(self) -> str:
        """The title of the run's tables and report: the experiment's name, if that describes it.

        A built-in experiment loses its description when it is given other methods or images. Such a
        run is named after those.
        """
        if self.experiment["name"] not in built_in_experiments() or self.experiment["description"]:
            return str(self.experiment["name"])
        methods = [name for name in self.methods if name != NOISY]
        named = methods if len(methods) <= 2 else self.newcomers[:2]
        others = len(methods) - len(named)
        rest = [counted(others, "other method" if named else "method")] if others else []
        words = [*map(self.called, named), *rest] or ["no method"]
        return f"{joined_with_and(words)} on {self.manifest['dataset']}"

    def called(self, column: str) -> str:
        """Return what sentences call a method or a column: its name, or in print its label."""
        return self.label(column).removesuffix(self.marks(column)) if self.is_in_print else column

    def in_print(self) -> Self:
        """Return this run for a page of HTML, Markdown or LaTeX, where methods go by their labels.

        In the terminal they go by their names, which are what commands take.
        """
        (view := copy.copy(self)).is_in_print = True
        return view

    def label(self, column: str) -> str:
        """Return the printed heading of a column: its method's label, any value, and its marks."""
        known = self.manifest["methods"].get(name := self.method_of(column))
        text = str(known["label"]) + column.removeprefix(name) if known else column
        return text + self.marks(column)

    @property
    def all_trials(self) -> pd.DataFrame:
        """The rows of `trials` and of `search_trials`. A trial may be in both."""
        return pd.concat([self.trials, self.search_trials], ignore_index=True)

    @property
    def own_trials(self) -> pd.DataFrame:
        """The rows of `all_trials` that were not taken from a stored run."""
        every = self.all_trials
        return every[~every.method.isin(self.taken)]

    @property
    def solve_seconds(self) -> float:
        """The time of the run's own trials on one core, whether solved now or cached earlier."""
        return float(self.own_trials.drop_duplicates(self.identity).seconds.sum())

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The trials that raised, crashed, timed out or gave an invalid image, also in a search."""
        every = self.all_trials
        harmless = every.status.str.startswith(("ok", "unavailable", BEYOND_RANGE))
        failed = every.loc[~harmless, list(self.trials)]
        return failed.drop_duplicates(self.identity)

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """The trials with their `level`, except those on copies of an image, which add nothing."""
        copies = list(selection.copies(self.manifest["images"]))
        return self.levels.added(self.trials[~self.trials.image.isin(copies)])

    def energy_warnings(self, methods: Iterable[str]) -> list[str]:
        """Return the warnings that an energy of these methods is wrong, or is not as meant."""
        entries = self.manifest["methods"]
        return [text for m in methods if m in entries for text in entries[m].get("warnings", ())]

    @cached_property
    def scenes(self) -> dict[str, str]:
        """The scene of each image that shares one with a different image.

        Runs of older releases store no scenes, so their images are looked up in the named data
        sets.
        """
        images = self.manifest["images"]
        stored = self.manifest.get("scenes")
        return joined(images, known_scenes(images)) if stored is None else dict(stored)

    def image_named(self, given: str) -> str:
        """Return the name of the image with the given path, name or stem, in upper or lower case.

        For a copy of an image, the original's name is returned.
        """
        names = list(self.manifest["images"])
        for form in (
            str,
            str.lower,
            lambda n: PurePosixPath(n.lower()).name,
            lambda n: PurePosixPath(n.lower()).stem,
        ):
            if len(found := [name for name in names if form(name) in (given, given.lower())]) == 1:
                return selection.copies(self.manifest["images"]).get(found[0], found[0])
            if found and form is not str:
                raise InputError(f"'{given}' may be {listed(found)}. Give its whole name.")
        raise InputError(f"This run has no image '{given}'. {suggest(given, names)[:600]}")

    def method_named(self, name: str) -> str:
        """Return the run's spelling of a method's name, and refuse a method that it lacks."""
        return check_choice(name, self.methods, "method of this run")

    def engines(self) -> dict[str, list[str]]:
        """Return the engines (implementations) that ran, for each method that has several."""
        settings = self.trials[self.trials.status == "ok"][["method", "params"]].drop_duplicates()
        found: dict[str, list[str]] = {}
        for method, text in settings.itertuples(index=False):
            if (engine := json.loads(text).get("engine")) and engine not in found.get(method, []):
                found.setdefault(method, []).append(str(engine))
        return found
