"""Deciding where each method of a run comes from: a solve, a stored run, or another program."""

import warnings
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.cache import TrialCache
from opp_bench.execution.dependencies import Dependencies
from opp_bench.execution.outside.recorded_reads import runs_users_code, still_holds
from opp_bench.execution.used_weights import have_changed
from opp_bench.experiment.file import Experiment
from opp_bench.experiment.methods import choose_sweeps
from opp_bench.experiment.options import names_of
from opp_bench.options.of_runs import Overrides
from opp_bench.plugins.method import Method
from opp_bench.plugins.registry import Registry, discover
from opp_bench.plugins.sweep import Sweep
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support import built_in
from opp_bench.support.locations import built_in_workspace
from opp_bench.support.phrases import listed


@dataclass
class MethodSources:
    """The methods of a run, by where their trials come from."""

    sweeps: list[Sweep]
    """The methods to solve."""
    stored: dict[str, tuple[Results, list[str]]]
    """Each stored run by its name, with the methods to take from it."""
    order: list[str]
    """All methods, those of other programs too."""
    labels: dict[str, str] = field(default_factory=dict)
    """The labels that the experiment states, by method. They hold for taken methods too."""

    @property
    def stored_scenes(self) -> list[dict[str, str]]:
        """The scenes of each stored run, by the checksums of its images."""
        runs = (run for run, _ in self.stored.values())
        return [{run.manifest["images"][n]: s for n, s in run.scenes.items()} for run in runs]


def _doubt(method: Method, run: Results, name: str) -> str | None:
    """Say why the stored trials may not be what the method gives now; None if they are."""
    entry = run.manifest["methods"][name]
    if have_changed(name, run.experiment["methods"][name], entry):
        return f"{name} has other weights than it had in {run.folder}"
    is_users = entry.get("plug_in") or runs_users_code(method, run.experiment["methods"][name])
    if "elsewhere" in entry or not is_users:
        return None
    if set(entry["code"].values()) != {Sweep(method).fingerprint}:
        return f"{name} is not the code that {run.folder} ran"
    if "reads" not in entry:
        return f"{run.folder} has no record of all that {name} reads"
    with closing(TrialCache()) as cache:
        if not still_holds(entry["reads"], dependencies := Dependencies(cache)):
            return f"What {name} reads is not as it was in {run.folder}"
        dependencies.warn_of_unseen(name, entry["reads"]["names"])
    return None


def _is_set(sweep: Sweep, table: dict[str, Any], overrides: Overrides) -> bool:
    """Return whether `overrides` ask for other values than the stored `table` has."""
    ours, owners = sweep.as_table(), ("", sweep.name.lower(), sweep.method.name.lower())
    targets = (target.strip().lower().rpartition(".") for target in overrides)
    names = {parameter for owner, _, parameter in targets if owner in owners}
    return any(name.lower() in names and table.get(name) != ours[name] for name in ours)


def _is_another_ablation(sweep: Sweep, run: Results, name: str) -> bool:
    """Tell whether the stored run means another method by this name, or fixes other values."""
    ours, theirs = sweep.as_table(), run.experiment["methods"][name]
    is_same_method = sweep.method.name.lower() == run.base_of(name).lower()
    return not is_same_method or any(theirs.get(p) != ours[p] for p in sweep.own_parameters)


def _offers(stated: Experiment) -> tuple[dict[str, Results], dict[str, tuple[str, str]]]:
    """Return the stored runs by name, and the methods that they offer, by lower-case name.

    Each method comes with the first run that has it, and with that run's spelling of its name.
    """
    runs = {name: Results.named(name) for name in stated.with_runs}
    offers: dict[str, tuple[str, str]] = {}
    for name, run in runs.items():
        for method in run.methods:
            if method != NOISY and offers.setdefault(method.lower(), (name, method))[0] != name:
                first = offers[method.lower()][0]
                warnings.warn(f"{name} has {method} too; that of {first} counts.", stacklevel=2)
    return runs, offers


def stored_sweep(stated: Experiment, run: Results, name: str, registry: Registry) -> Sweep:
    """Return one of a stored run's methods, with the settings and the label that it had there."""
    base, table = run.base_of(name), run.experiment["methods"][name]
    (sweep,) = choose_sweeps(stated.model_copy(update={"methods": {base: table}}), registry)
    label = run.manifest["methods"][name]["label"]
    return replace(sweep, own_name=name if name != base else "", own_label=label)


def choose_sources(
    stated: Experiment,
    methods: Any,
    overrides: Overrides | None,
    force: bool,
    present: Collection[str] = (),
) -> MethodSources:
    """Decide for each method whether it is solved here or taken from a stored run.

    A stored run gives all of its methods, unless `methods` names some of them. It gives none of
    those that are `present` in a run that is being added to.
    """
    registry, (runs, offers) = discover(), _offers(stated)
    names, outside = names_of(methods, registry), {name.lower() for name in stated.results}
    if names is not None:
        names = [name for name in names if name.strip().lower() not in outside]
    sweeps = choose_sweeps(stated, registry, names, overrides, {*offers, *outside})
    offers = {key: each for key, each in offers.items() if key not in map(str.lower, present)}
    by_name = {sweep.name.lower(): sweep for sweep in sweeps}
    for name in sorted(outside & by_name.keys()):
        raise InputError(f"{name} is a method of this run too. Give its results another name.")
    named = [name.strip().lower() for name in names or ()]
    own = {name for name, sweep in by_name.items() if not sweep.method.is_built_in}
    wanted = set(named) if (set(named) - own) & offers.keys() else offers.keys()
    stored: dict[str, tuple[Results, list[str]]] = {}
    taken, other_grids = {}, []
    for key, (origin, name) in offers.items():
        run, sweep = runs[origin], by_name.get(key)
        table = run.experiment["methods"][name]
        if key not in wanted or key in outside:
            continue
        if sweep and (force or _is_set(sweep, table, overrides or {})):
            continue
        if sweep and _is_another_ablation(sweep, run, name):
            warnings.warn(
                f"{name} has another method or other fixed values in {run.folder}, so it is solved "
                "again.",
                stacklevel=2,
            )
            continue
        base = run.base_of(name)
        if base.lower() in registry.methods and (doubt := _doubt(registry[base], run, name)):
            warnings.warn(f"{doubt}, so it is solved again.", stacklevel=2)
            if not sweep:  # it was not named, so it keeps the stored run's settings
                by_name[key] = stored_sweep(stated, run, name, registry)
            continue
        other_grids += [name] if sweep and sweep.as_table() != table else []
        taken[key] = name
        stored.setdefault(origin, (run, []))[1].append(name)
    if taken and built_in.can_miss_edits():
        warnings.warn(
            f"{built_in_workspace()} has no git history, so an edit to one of its method files "
            "may go unnoticed. If you have edited one, give your version another name.",
            stacklevel=2,
        )
    if other_grids:
        warnings.warn(
            f"The stored settings of {listed(other_grids, 20)} are not this experiment's. To "
            "solve a method here, give its values with --set.",
            stacklevel=2,
        )
    solved = {key: sweep for key, sweep in by_name.items() if key not in taken}
    for name in sorted(registry.replaced & {sweep.method.key for sweep in solved.values()}):
        warnings.warn(
            f"Your {name} runs in place of the built-in one. Rename it to have both.", stacklevel=2
        )
    every = taken | {key: sweep.name for key, sweep in solved.items()}
    first = [key for key in every if key not in by_name and key not in named]
    order = [every[key] for key in dict.fromkeys([*first, *named, *by_name]) if key in every]
    labels = {every[s.name.lower()]: s.own_label for s in sweeps if s.own_label}
    return MethodSources(list(solved.values()), stored, [*order, *stated.results], labels)


Lineup, line_up = MethodSources, choose_sources  # released names
