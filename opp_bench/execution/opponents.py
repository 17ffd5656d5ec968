"""Choosing the baselines against which `judge` sets a method."""

from opp_bench.experiment.file import Experiment
from opp_bench.experiment.options import names_of
from opp_bench.options.of_runs import PlugIns
from opp_bench.plugins.registry import discover
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

ALL = "all"
"""The value of `--against` that names every method of the experiment, or of the stored runs."""


def _stored_methods(experiment: Experiment) -> list[str]:
    runs = map(Results.named, experiment.with_runs)
    return list(dict.fromkeys(name for run in runs for name in run.methods if name != NOISY))


def _by_default(experiment: Experiment) -> list[str]:
    if not experiment.opponents:
        return list(experiment.methods)
    stored = _stored_methods(experiment)
    passed_over = {*map(str.lower, experiment.methods)} - {*map(str.lower, experiment.opponents)}
    chosen = [name for name in stored if name.lower() not in passed_over]
    return chosen or stored or experiment.opponents


def opponents(experiment: Experiment, against: PlugIns | None) -> list[str]:
    """Return the names of the baselines.

    Names in `against` are returned as they are. `ALL` gives every method of the stored runs, or of
    the experiment if there are none. The default is the experiment's `opponents`, or all of its
    methods if it names none. With both `opponents` and stored runs, the default consists of stored
    methods only: the opponents among them, and any that the experiment does not list.
    """
    if against is None:
        return _by_default(experiment)
    names = names_of(against, registry := discover()) or []
    if [each.strip().lower() for each in names] == [ALL] and ALL not in registry.methods:
        return _stored_methods(experiment) or list(experiment.methods)
    return names
