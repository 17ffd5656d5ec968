"""Applying a run's options to an experiment, and writing them back as a command line."""

import os
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.experiment.file import Experiment, read_experiment
from opp_bench.experiment.methods import choose_sweeps
from opp_bench.experiment.pairing import with_pairing
from opp_bench.metrics.margins import checked_margins
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.options.of_runs import RUN_OPTIONS, ExperimentKeys, Location, Overrides
from opp_bench.options.option import as_text
from opp_bench.plugins.registry import Registry, discover
from opp_bench.plugins.sweep import Sweep
from opp_bench.problems.noise_source import NoiseSource
from opp_bench.problems.operator_source import OperatorSource
from opp_bench.support.locations import built_in_experiments, built_in_workspace
from opp_bench.support.toml_files import read_toml


def names_of(plug_ins: Any, registry: Registry) -> list[str] | None:
    """Return the names in a text with commas, or in a list of names and declared functions."""
    if isinstance(plug_ins, str):
        return [name for name in plug_ins.split(",") if name.strip()]
    if callable(plug_ins):
        return [registry.name_of(plug_ins)]
    return plug_ins and [
        each if isinstance(each, str) else registry.name_of(each) for each in plug_ins
    ]


def resolved(experiment: Experiment) -> Experiment:
    """Look up the experiment's scores, noise and operator, and return it with what they imply.

    Names get the spelling of their declarations, the operator sets the task, and the layout of the
    data set decides whether it is paired.
    """
    scores = [metric.name for metric in metrics_named(experiment.scores)]
    select_by = {name.lower(): name for name in scores}.get(experiment.select_by.strip().lower())
    noise = NoiseSource.find(experiment.noise)
    margins = checked_margins(experiment.margins, {*STANDARD, *scores})
    found: dict[str, Any] = {
        "scores": scores,
        "select_by": select_by or scores[0],
        "margins": margins,
    }
    found |= {"noise": noise.name, "noise_options": noise.named(experiment.noise_options)}
    if experiment.operator:
        operator = OperatorSource.find(experiment.operator)
        found |= {"operator": operator.name, "task": operator.task}
        if experiment.kernel and "kernel" not in operator.parameters:
            raise InputError(f"The operator {operator.name} takes no kernel. Remove that.")
    return with_pairing(experiment.model_copy(update=found))


def with_changes(experiment: Experiment, **changes: Any) -> Experiment:
    """Return the resolved experiment with those options of `run` applied that are not None."""
    if not isinstance(changes.get("scores"), str | None):
        changes["scores"] = names_of(changes["scores"], discover())
    for key in ("noise", "operator"):
        if callable(changes.get(key)):
            changes[key] = discover().name_of(changes[key])
    return resolved(experiment.changed(**changes))


def configure(experiment: Location, dataset: Location | None = None, **changes: Any) -> Experiment:
    """Read an experiment by its name or path, and return it with the changes that are not None."""
    for fault in discover().broken:
        warnings.warn(fault, stacklevel=2)
    result = with_changes(read_experiment(experiment, dataset), **changes)
    if result.paired and changes.get("noise"):
        raise InputError(f"{result.dataset} is a paired set, so no noise is added. Drop --noise.")
    return result


state = configure  # the released name


def prepare(
    experiment: Location,
    dataset: Location | None = None,
    methods: Any = None,
    overrides: Overrides | None = None,
    **changes: Any,
) -> tuple[Experiment, list[Sweep]]:
    """Return the configured experiment, and each method with the settings that it is to try."""
    configured, registry = configure(experiment, dataset, **changes), discover()
    return configured, choose_sweeps(configured, registry, names_of(methods, registry), overrides)


def without_stale_description(
    experiment: Experiment, name: Location, methods: list[str]
) -> Experiment:
    """Return a built-in experiment without its description, if it has other methods or images now.

    Args:
        experiment: The configured experiment.
        name: Its name or path, as the user gave it.
        methods: The names of all the run's methods.
    """
    if experiment.name not in built_in_experiments() or Path(name).is_file():
        return experiment
    stated = read_toml(built_in_workspace() / "experiments" / f"{experiment.name}.toml")
    has_its_images = experiment.dataset == stated.get("dataset", ExperimentKeys.dataset)
    has_its_methods = set(methods) == set(stated.get("methods", ()))
    if (has_its_images and has_its_methods) or experiment.description != stated["description"]:
        return experiment
    return experiment.model_copy(update={"description": ""})


def command_for(
    name: Location, experiment: Experiment, methods: list[str], options: Mapping[str, Any]
) -> str:
    """Return the command line that repeats a run.

    Args:
        name: The experiment's name or path, as the user gave it.
        experiment: The configured experiment, which supplies the checked value of each option.
        methods: The names of all the run's methods.
        options: The options as the user gave them. Those that are None are left out.
    """
    checked: dict[str, Any] = experiment.model_dump() | {"methods": methods}
    for key in ("noise", "operator"):
        own = [f"{name}={as_text(values)}" for name, values in checked[f"{key}_options"].items()]
        checked[key] = " ".join([str(checked[key]), *own])
    del checked["dataset"]  # keep a relative path, so the command works in a copied workspace
    words = ["opp-bench", "run", os.fspath(name)]
    for key, option in RUN_OPTIONS.items():
        if option.recorded and options.get(key) is not None:
            words += option.words(checked.get(key, options[key]))
    return shlex.join(words)
