"""Choosing the baselines against which `judge` sets a method."""

from opp_bench.experiment.file import Experiment
from opp_bench.experiment.options import names_of
from opp_bench.options.of_runs import PlugIns
from opp_bench.plugins.registry import discover
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

ALL = "all"
"""The value of `--against` that names every method of the experiment, or of the stored runs."""


def opponents(experiment: Experiment, against: PlugIns | None) -> list[str]:
    """Return the names of the baselines.

    Names in `against` are returned as they are. `ALL` gives every method of the stored runs, or of
    the experiment if there are none. The default is the experiment's `opponents`, or all of its
    methods if it names none. With both `opponents` and stored runs, the default consists of stored
    methods only: the opponents among them, and any that the experiment does not list.
    """
    registry = discover()
    names = None if against is None else names_of(against, registry) or []
    wants_all = [each.strip().lower() for each in names or ()] == [ALL]
    if names is not None and not (wants_all and ALL not in registry.methods):
        return names
    if not (wants_all or experiment.opponents):
        return list(experiment.methods)
    runs = map(Results.named, experiment.with_runs)
    stored = list(dict.fromkeys(name for run in runs for name in run.methods if name != NOISY))
    if wants_all:
        return stored or list(experiment.methods)
    passed_over = {*map(str.lower, experiment.methods)} - {*map(str.lower, experiment.opponents)}
    chosen = [name for name in stored if name.lower() not in passed_over]
    return chosen or stored or experiment.opponents
