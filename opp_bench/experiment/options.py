"""Applying a run's options to an experiment, and writing them as a command."""

import json
import os
import shlex
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from opp_bench.experiment.file import Experiment, read_experiment
from opp_bench.experiment.plan import choose_sweeps
from opp_bench.plugins.registry import Registry, discover
from opp_bench.plugins.sweep import Sweep

Location = str | os.PathLike[str]


Overrides = Mapping[str, Any]
"""Values by "METHOD.PARAM", or by "PARAM" for every method that has it."""


def _method_names(methods: Any, registry: Registry) -> list[str] | None:
    if isinstance(methods, str):
        return [name for name in methods.split(",") if name.strip()]
    return methods and [
        each if isinstance(each, str) else registry.name_of(each) for each in methods
    ]


def prepare(
    experiment: Location,
    dataset: Location | None = None,
    methods: Any = None,
    overrides: Overrides | None = None,
    **changes: Any,
) -> tuple[Experiment, list[Sweep]]:
    """Read an experiment and apply the options to it, without touching an image."""
    registry = discover()
    for fault in registry.broken:
        warnings.warn(fault, stacklevel=2)
    stated = read_experiment(experiment, dataset).changed(**changes)
    sweeps = choose_sweeps(stated, registry, _method_names(methods, registry), overrides)
    for name in sorted(registry.replaced & {sweep.method.name.lower() for sweep in sweeps}):
        warnings.warn(
            f"Your {name} runs in place of the built-in one. Rename it to have both.", stacklevel=2
        )
    return stated, sweeps


def _joined(experiment: Location, overrides: Overrides, options: Mapping[str, Any]) -> str:
    def words(value: Any) -> str:
        if isinstance(value, Mapping):
            return "".join(f"{scale}:{words(numbers)}" for scale, numbers in value.items())
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        if not isinstance(value, Iterable):
            return str(value).removesuffix(".0")
        return ",".join(
            json.dumps(each) if isinstance(each, list | tuple) else words(each) for each in value
        )

    parts = ["opp-bench", "run", os.fspath(experiment)]
    for name, value in options.items():
        if isinstance(value, bool):
            parts.append(f"--{name}" if value else f"--no-{name}")
        elif value is not None:
            parts += [f"--{name}", words(value)]
    for name, values in overrides.items():
        parts += ["--set", f"{name}={words(values)}"]
    return shlex.join(parts)


def command_for(
    name: Location,
    stated: Experiment,
    sweeps: list[Sweep],
    overrides: Overrides | None,
    given: Mapping[str, Any],
) -> str:
    """The command that repeats a run. Each option that was `given` has its checked value."""
    checked = stated.model_dump() | {
        "methods": [sweep.method.name for sweep in sweeps],
        "margins": [f"{name}={gap}" for name, gap in stated.margins.items()] or None,
    }
    del checked["dataset"]  # as it was typed, so that the command holds in a copy of the folder
    options = {
        "margin" if key == "margins" else key.replace("_", "-"): checked.get(key, value)
        for key, value in given.items()
        if value is not None
    }
    return _joined(name, overrides or {}, options)
