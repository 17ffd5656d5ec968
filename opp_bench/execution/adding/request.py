"""Deciding what `run RUN_FOLDER` adds to a stored run, and refusing options that contradict it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.adding.new_methods import NewMethods, new_methods
from opp_bench.execution.adding.recorded_command import RecordedCommand
from opp_bench.experiment.file import Experiment, resolve_dataset
from opp_bench.experiment.options import names_of, with_changes, without_stale_description
from opp_bench.metrics.margins import checked_margins
from opp_bench.metrics.scoring import metrics_named
from opp_bench.metrics.standard import STANDARD
from opp_bench.options.of_runs import KEY_OPTIONS, RUN_OPTIONS, Location
from opp_bench.options.option import as_text
from opp_bench.plugins.registry import discover
from opp_bench.runs.folder import MANIFEST
from opp_bench.runs.results import Results
from opp_bench.runs.stored_run import StoredRun
from opp_bench.support.locations import is_experiment, published_runs

GROWING = "dataset", "scores", "margins", "results", "trust_results", "with_runs"
"""The keys of the experiment that an addition may change, besides its methods."""


@dataclass
class AdditionRequest:
    """A stored run, and the checked changes to it."""

    run: Results
    experiment: Experiment
    """The run's experiment, with the keys in `GROWING` as they are to be."""
    methods: NewMethods
    timeout: float | None
    command: str
    """The one command line that makes the whole run, with the additions."""

    @property
    def scores(self) -> list[str]:
        """The scores that the run's trials do not have yet."""
        return [name for name in self.experiment.scores if name not in self.run.scores]

    @property
    def is_empty(self) -> bool:
        stored = Experiment.from_stored(self.run.experiment, MANIFEST)
        is_same = all(getattr(stored, key) == getattr(self.experiment, key) for key in GROWING)
        return is_same and not self.methods.names


def stored_run_at(name: Location) -> Results | None:
    """Return the run that the argument of `run` stands for, or None if it is an experiment.

    An experiment's name goes before a folder or a published run of the same name.
    """
    if isinstance(name, StoredRun):
        return Results.load(name.folder)
    if is_experiment(name):
        return None
    is_run = Path(name, MANIFEST).exists() or str(name).lower() in published_runs()
    return Results.named(name) if is_run else None


def _contradiction(run: Results, flag: str, stored: str) -> InputError:
    return InputError(
        f"{flag} contradicts the run {run.folder}, which has {stored}. Only methods and scores can "
        f"be added to a run. Drop {flag}, or make a new run from its command: "
        f"{run.manifest['command']}"
    )


def _stated(stored: Experiment, key: str) -> str:
    """Return a phrase for the value of an option in the stored run, such as "sigmas = 20,40"."""
    value = (stored.search and stored.search.budget) if key == "budget" else getattr(stored, key)
    options = getattr(stored, f"{key}_options", {})
    words = [as_text(value), *(f"{name}={as_text(each)}" for name, each in options.items())]
    return f"no {key}" if value is None else f"{key} = {' '.join(words)}"


def _check_agreement(run: Results, stored: Experiment, options: Mapping[str, Any]) -> None:
    """Refuse an option that would pose other problems, or select otherwise, than the run did."""
    for key in [*KEY_OPTIONS, "budget"]:
        if key not in ("methods", *GROWING) and options.get(key) is not None:
            before, after = (with_changes(stored, **each) for each in ({}, {key: options[key]}))
            if before.as_stored() != after.as_stored():
                raise _contradiction(run, RUN_OPTIONS[key].flag, _stated(stored, key))


def _timeout(run: Results, recorded: float | None, given: float | None) -> float | None:
    if given not in (None, recorded) and run.all_trials.status.str.contains("timeout:").any():
        raise _contradiction(run, "--timeout", f"trials that timed out at {recorded or 0:g} s")
    return recorded if given is None else given


def addition_request(run: Results, options: Mapping[str, Any]) -> AdditionRequest:
    """Return what these options of `run` add to a stored run."""
    recorded = RecordedCommand(run.manifest)
    stored = Experiment.from_stored(run.experiment, str(run.folder / MANIFEST))
    if (dataset := options.get("dataset")) is not None:
        stored = stored.changed(dataset=resolve_dataset(dataset, Path.cwd()))
    _check_agreement(run, stored, options)
    timeout = _timeout(run, recorded.timeout, options.get("timeout"))
    # Here `results` and `with_runs` are only those that are given now.
    given = stored.changed(
        results=options.get("results") or [],
        with_runs=options.get("with_runs") or [],
        margins=options.get("margins"),
        trust_results=options.get("trust_results"),
    )
    names = names_of(options.get("methods"), discover()) or []
    new = new_methods(run, given, names, options.get("set") or {}, bool(options.get("force")))

    scores = [*stored.scores, *(names_of(options.get("scores"), discover()) or ())]
    scores = list(dict.fromkeys(each.name for each in metrics_named(scores)))
    grown = {
        "scores": scores,
        "margins": checked_margins(given.margins, {*STANDARD, *scores}),
        "results": {n: place for n, place in stored.results.items() if n in new.kept} | new.folders,
        "trust_results": stored.trust_results or given.trust_results,
        "with_runs": list(dict.fromkeys([*stored.with_runs, *given.with_runs])),
    }
    experiment = stored.model_copy(update=grown)
    experiment = without_stale_description(experiment, recorded.experiment, new.sources.order)

    every = list(dict.fromkeys([*new.sources.order, *run.manifest["skipped"]]))
    flags: dict[str, Any] = {"methods": every, "set": new.overrides} if new.names else {}
    flags |= {key: value for key, value in grown.items() if options.get(key) is not None}
    if "scores" in flags:  # by default, the score that selects depends on the list of scores
        flags["select_by"] = stored.select_by
    flags |= {key: options[key] for key in ("dataset", "timeout") if options.get(key) is not None}
    return AdditionRequest(run, experiment, new, timeout, recorded.changed(flags))
