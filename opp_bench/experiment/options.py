"""Applying a run's options to an experiment, and writing them as a command."""

import json
import os
import shlex
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from opp_bench.errors import InputError
from opp_bench.experiment.file import Experiment, read_experiment
from opp_bench.experiment.pairing import with_pairing
from opp_bench.experiment.plan import choose_sweeps
from opp_bench.metrics.margins import checked_margins
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.plugins.registry import Registry, discover
from opp_bench.plugins.sweep import Sweep
from opp_bench.problems.noise_source import NoiseSource
from opp_bench.problems.operator_source import OperatorSource

Location = str | os.PathLike[str]

_FLAGS = {"margins": "margin", "with_runs": "with"}

Overrides = Mapping[str, Any]
"""Values by "METHOD.PARAM", or by "PARAM" for every method that has it."""


def names_of(methods: Any, registry: Registry) -> list[str] | None:
    if isinstance(methods, str):
        return [name for name in methods.split(",") if name.strip()]
    return methods and [
        each if isinstance(each, str) else registry.name_of(each) for each in methods
    ]


def resolved(stated: Experiment) -> Experiment:
    """With its names as they are declared, and with what follows from them and from the set."""
    scores = [metric.name for metric in metrics_named(stated.scores)]
    metric = next((name for name in scores if name.lower() == stated.metric.lower()), scores[0])
    noise, margins = (
        NoiseSource.find(stated.noise),
        checked_margins(stated.margins, {*STANDARD, *scores}),
    )
    found: dict[str, Any] = {"scores": scores, "metric": metric, "margins": margins}
    found |= {"noise": noise.name, "noise_options": noise.named(stated.noise_options)}
    if stated.operator:
        operator = OperatorSource.find(stated.operator)
        found |= {"operator": operator.name, "task": operator.task}
        if stated.kernel and "kernel" not in operator.parameters:
            raise InputError(f"The operator {operator.name} takes no kernel. Remove that.")
    return with_pairing(stated.model_copy(update=found))


def state(experiment: Location, dataset: Location | None = None, **changes: Any) -> Experiment:
    """Read an experiment and apply the options to it, without touching an image."""
    registry = discover()
    for fault in registry.broken:
        warnings.warn(fault, stacklevel=2)
    if callable(scores := changes.get("scores")) or not isinstance(scores, str | None):
        changes["scores"] = names_of([scores] if callable(scores) else scores, registry)
    for key in ("noise", "operator"):
        if callable(changes.get(key)):
            changes[key] = registry.name_of(changes[key])
    stated = resolved(read_experiment(experiment, dataset).changed(**changes))
    if stated.paired and changes.get("noise"):
        raise InputError(f"{stated.dataset} is a paired set, so no noise is added. Drop --noise.")
    return stated


def prepare(
    experiment: Location,
    dataset: Location | None = None,
    methods: Any = None,
    overrides: Overrides | None = None,
    **changes: Any,
) -> tuple[Experiment, list[Sweep]]:
    """`state`, with the methods of a run that solves them all."""
    stated, registry = state(experiment, dataset, **changes), discover()
    return stated, choose_sweeps(stated, registry, names_of(methods, registry), overrides)


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "".join(f"{scale}:{_words(numbers)}" for scale, numbers in value.items())
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not isinstance(value, Iterable):
        return str(value).removesuffix(".0")
    return ",".join(
        json.dumps(each) if isinstance(each, list | tuple) else _words(each) for each in value
    )


def _joined(experiment: Location, overrides: Overrides, options: Mapping[str, Any]) -> str:
    parts = ["opp-bench", "run", os.fspath(experiment)]
    for name, value in options.items():
        if isinstance(value, bool):
            parts.append(f"--{name}" if value else f"--no-{name}")
        elif name in ("kernel", "results", "with") and isinstance(value, list):
            parts += [word for each in value for word in (f"--{name}", each)]
        elif value is not None:
            parts += [f"--{name}", _words(value)]
    for name, values in overrides.items():
        parts += ["--set", f"{name}={_words(values)}"]
    return shlex.join(parts)


def command_for(
    name: Location,
    stated: Experiment,
    methods: list[str],
    overrides: Overrides | None,
    given: Mapping[str, Any],
) -> str:
    """The command that repeats a run. Each option that was `given` has its checked value."""
    checked: dict[str, Any] = stated.model_dump() | {
        "methods": methods,
        "results": [f"{name}={folder}" for name, folder in stated.results.items()],
        "margins": [f"{name}={gap}" for name, gap in stated.margins.items()] or None,
    }
    for key in ("noise", "operator"):
        options = checked[f"{key}_options"].items()
        checked[key] = " ".join([str(checked[key]), *(f"{n}={_words(v)}" for n, v in options)])
    del checked["dataset"]  # as it was typed, so that the command holds in a copy of the folder
    options = {
        _FLAGS.get(key, key.replace("_", "-")): checked.get(key, value)
        for key, value in given.items()
        if value is not None
    }
    return _joined(name, overrides or {}, options)
