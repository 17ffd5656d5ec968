"""Filling in the options that a run leaves out from the stored run that gives it its baselines.

Baselines can be taken only if both runs pose the same problems. So the first run of `--with`
supplies whatever the user would otherwise have to repeat.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opp_bench.data.datasets import is_named
from opp_bench.execution.adding.recorded_command import RecordedCommand
from opp_bench.experiment.file import Experiment, read_quietly, stored_runs
from opp_bench.options.of_runs import Location
from opp_bench.runs.folder import MANIFEST
from opp_bench.runs.results import Results
from opp_bench.support.locations import is_built_in_experiment, is_experiment

_MUST_AGREE = (
    *("limit", "data_range", "kernel", "kernel_per_image", "clip", "declip", "degraded"),
    *("group_by", "select_by", "border", "quantise", "round_luma"),
)


def _needed(theirs: Experiment, ours: Experiment) -> dict[str, Any]:
    """Return the options that make the experiment `ours` compatible with the stored `theirs`."""
    found = {k: getattr(theirs, k) for k in _MUST_AGREE if getattr(theirs, k) != getattr(ours, k)}
    if ours.declip and not theirs.clip:  # it has no effect without clipping, and so was not stored
        del found["declip"]
    for key in ("grey", "paired"):  # if the file does not state these, the images decide them
        if getattr(theirs, key) != bool(getattr(ours, key)):
            found[key] = getattr(theirs, key)
    for key in ("sigmas", "seeds"):
        if not set(getattr(ours, key)) <= set(getattr(theirs, key)):
            found[key] = getattr(theirs, key)
    for key in ("noise", "operator"):
        there, here = (
            {"name": getattr(each, key), **getattr(each, f"{key}_options")}
            for each in (theirs, ours)
        )
        if there != here and there["name"] and not theirs.paired:
            found[key] = there
    if theirs.dataset != ours.dataset and (
        is_named(theirs.dataset) or Path(theirs.dataset).exists()
    ):
        found["dataset"] = theirs.dataset
    if theirs.search and theirs.search.budget != (ours.search and ours.search.budget):
        found["budget"] = theirs.search.budget
    return found


def _first_stored_run(options: Mapping[str, Any]) -> Results | None:
    places = stored_runs(Path.cwd(), options.get("with_runs"))
    with warnings.catch_warnings(action="ignore"):  # it is opened again for its trials, and warns
        return Results.named(places[0]) if places else None


def completed(
    experiment: Location | None, options: Mapping[str, Any], default: str
) -> tuple[Location, dict[str, Any]]:
    """Return the experiment and the options of a run, with what a stored run supplies.

    The stored run supplies nothing if the user has named a different experiment.

    Args:
        experiment: The experiment as the user named it. None stands for that of the stored run.
        options: The options as the user gave them. They take precedence over the stored ones.
        default: The experiment to use if the user names none, and no stored run supplies one.
    """
    if (run := _first_stored_run(options)) is None:
        return experiment or default, dict(options)
    recorded = RecordedCommand(run.manifest).experiment
    name = experiment or (recorded if is_experiment(recorded) else default)
    theirs = Experiment.from_stored(run.experiment, str(run.folder / MANIFEST))
    ours = read_quietly(name)
    if experiment and ours.name != theirs.name:
        return name, dict(options)
    given = {key: value for key, value in options.items() if value is not None}
    return name, _needed(theirs, ours) | given


def search_rules(experiment: Location, options: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the `[search]` table of the stored run, if it is to replace the experiment's.

    It replaces that of a built-in experiment, which may have changed since the run was made.
    """
    run = _first_stored_run(options) if is_built_in_experiment(experiment) else None
    rules = None if run is None else run.experiment["search"]
    return dict(rules) if rules and read_quietly(experiment).search else None
