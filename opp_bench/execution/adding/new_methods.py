"""Choosing the methods that are added to a stored run, and the settings that they try.

A new method gets the values that it would have had if the run's own command had named it.
"""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.adding.recorded_command import RecordedCommand
from opp_bench.execution.method_sources import MethodSources, choose_sources
from opp_bench.experiment.file import Experiment, read_quietly
from opp_bench.experiment.methods import MethodTable, MethodTables
from opp_bench.options.of_runs import Overrides
from opp_bench.plugins.registry import discover
from opp_bench.runs.results import Results
from opp_bench.support.locations import is_experiment
from opp_bench.support.phrases import listed


@dataclass
class NewMethods:
    """The methods of a grown run, by whether they stay or where their trials come from."""

    kept: list[str]
    """The stored run's methods whose trials stay as they are."""
    sources: MethodSources
    """The methods to solve, or to take from other runs. Its `order` has the kept ones too."""
    folders: dict[str, str]
    """The folders of other programs' results that are to be scored, by name."""
    overrides: dict[str, Any]
    """The values of `--set` in the one command that makes the whole run."""

    @property
    def names(self) -> list[str]:
        """The methods that get new trials."""
        return [name for name in self.sources.order if name not in self.kept]


def _has(names: Iterable[str], name: str) -> bool:
    return name.strip().lower() in (each.strip().lower() for each in names)


def _kept(run: Results, named: list[str], force: bool) -> list[str]:
    """Return the methods that stay: all of the run's, unless `force` replaces the `named` ones."""
    present = list(run.experiment["methods"])
    again = [name for name in present if _has(named, name)]
    if again and not force:
        warnings.warn(
            f"{run.folder} has {listed(again, 20)} already, whose trials stay as they are. To "
            "solve a method of the run again, name only that, and add --force.",
            stacklevel=2,
        )
    return [name for name in present if not (force and name in again)]


def _check_overrides(run: Results, kept: list[str], overrides: Overrides, is_adding: bool) -> None:
    for target in overrides:
        if _has(kept, name := target.rpartition(".")[0].strip()):
            raise InputError(
                f"--set {target} would change {name}, whose trials {run.folder} has already. To "
                f"solve it again with these values, add --methods {name} --force. To have both, "
                "add an ablation to the experiment."
            )
        if not is_adding:
            raise InputError(f"--set {target} is for methods that are added. Give --methods.")


def _stated_tables(origin: str) -> dict[str, dict[str, Any]]:
    """Return the method tables that the run's experiment has now, also for methods left out."""
    try:
        experiment = read_quietly(origin)
    except InputError:
        if is_experiment(origin):
            raise
        warnings.warn(
            f"The run's experiment {origin} cannot be found from here, so new methods get their "
            "own grids, and not those of its tables.",
            stacklevel=2,
        )
        return {}
    return experiment.methods


def _with_stored_bases(
    stated: Experiment, run: Results, kept: list[str], chosen: list[MethodTable]
) -> Experiment:
    """Return the experiment with the stored table of each kept method that gains an ablation.

    The ablation is then tuned as its method was, even if the experiment's file has changed since.
    """
    bases = {each.method.name for each in chosen if each.is_ablation}
    stored = {n: run.experiment["methods"][n] for n in kept if n in bases and run.base_of(n) == n}
    others = {n: t for n, t in stated.methods.items() if not _has(stored, n)}
    return stated.model_copy(update={"methods": others | stored})


def _offering(places: list[str], names: list[str]) -> list[str]:
    """Return those of the stored runs that are still there, and have one of these methods."""
    found = []
    for place in places:
        with suppress(InputError):
            if any(_has(names, method) for method in Results.named(place).methods):
                found.append(place)
    return found


def _merged(first: Overrides, later: Overrides) -> dict[str, Any]:
    """Return both sets of overrides, in an order in which the `later` ones win."""
    return {t: v for t, v in first.items() if not _has(later, t)} | {**later}


def _pinned(
    run: Results, kept: list[str], reached: Iterable[tuple[MethodTable, str, Any]]
) -> dict[str, Any]:
    """Return overrides that set only the `reached` parameters, even in the whole run's command."""
    pinned: dict[str, Any] = {}
    for table, target, values in reached:
        parameter = table.method.parameter_named(target.rpartition(".")[2])
        pinned[f"{table.name}.{parameter}"] = values
        for ablation in (name for name in kept if run.base_of(name) == table.name):
            if parameter in (stored := run.experiment["methods"][ablation]):
                pinned[f"{ablation}.{parameter}"] = stored[parameter]
    return pinned


def new_methods(
    run: Results, given: Experiment, names: list[str], overrides: Overrides, force: bool
) -> NewMethods:
    """Return the methods to keep and to add.

    Args:
        run: The stored run.
        given: Its experiment, with only those `results` and `with_runs` that are given now.
        names: The methods that are named now.
        overrides: The values of `--set` that are given now.
        force: Replace a named method that the run has already.
    """
    kept, recorded = _kept(run, [*names, *given.results], force), RecordedCommand(run.manifest)
    names = [name for name in names if not _has(kept, name)]
    folders = {n: place for n, place in run.experiment.get("results", {}).items() if _has(names, n)}
    folders = {n: place for n, place in folders.items() if not _has(given.results, n)}
    folders |= {n: place for n, place in given.results.items() if not _has(kept, n)}
    _check_overrides(run, kept, overrides, bool(names))
    if not (names or folders or given.with_runs):
        return NewMethods(kept, MethodSources([], {}, kept), {}, recorded.overrides)
    stated = given.model_copy(
        update={
            "methods": _stated_tables(recorded.experiment) if names else {},
            "results": folders,
            "with_runs": [*_offering(run.experiment.get("with_runs", []), names), *given.with_runs],
        }
    )
    tables = MethodTables(stated, discover())
    chosen = [tables[name] for name in names if name in tables]
    earlier = {
        t: values for t, values in recorded.overrides.items() if tables.reached_by(t, chosen)
    }
    stated = _with_stored_bases(stated, run, kept, chosen)
    sources = choose_sources(stated, names, _merged(earlier, overrides), force, kept)
    order = {name.lower(): name for name in [*run.experiment["methods"], *sources.order]}
    reached = ((each, t, v) for t, v in overrides.items() for each in tables.reached_by(t, chosen))
    whole = _merged(recorded.overrides, _pinned(run, kept, reached))
    return NewMethods(kept, replace(sources, order=list(order.values())), folders, whole)
