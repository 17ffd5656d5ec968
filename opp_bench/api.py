"""Running an experiment from Python. The commands of the same names call these functions.

A *trial* is one method with one setting of its parameters, solved and scored on one degraded image.
The options, such as `sigmas` and `budget`, are declared and explained in `options/of_runs.py`.
"""

import sys
import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution import runner
from opp_bench.execution import supplied_options as supplied
from opp_bench.execution.adding import addition
from opp_bench.execution.adding.request import addition_request, stored_run_at
from opp_bench.execution.dry_run import forecast
from opp_bench.execution.executor import Execution
from opp_bench.execution.method_sources import choose_sources
from opp_bench.execution.opponents import opponents
from opp_bench.execution.outside.inputs import write_inputs
from opp_bench.execution.workers.pool import kept_workers
from opp_bench.experiment.file import Experiment, Search, read_quietly
from opp_bench.experiment.methods import MethodTables
from opp_bench.experiment.options import command_for, configure, without_stale_description
from opp_bench.experiment.options import prepare as prepare  # programs for 1.0.0 import it here
from opp_bench.experiment.plan import make_plan
from opp_bench.finished_run import Run
from opp_bench.options.of_runs import (
    INPUT_OPTIONS,
    JUDGE_OPTIONS,
    KEY_OPTIONS,
    RUN_OPTIONS,
    Location,
    PlugIns,
    RunControls,
)
from opp_bench.options.of_training import TRAIN_OPTIONS
from opp_bench.options.option import check_keywords, keywords
from opp_bench.plugins import energy_warnings
from opp_bench.plugins.registry import discover
from opp_bench.report.tables.files import write_tables
from opp_bench.runs.folder import REPORT
from opp_bench.runs.results import Results

if TYPE_CHECKING:
    from opp_bench.options.typed import InputKeywords, JudgeKeywords, RunKeywords, TrainKeywords
    from opp_bench.training.result import Training

is_command = ContextVar("is_command", default=False)
"""True during a command, which reports the number of cached trials itself, after its table."""


def _configured(experiment: Location, options: Mapping[str, Any]) -> Experiment:
    """Return the experiment with the options applied, except those that choose methods."""
    changes = {name: options.get(name) for name in [*KEY_OPTIONS, "budget"] if name != "methods"}
    return configure(experiment, search=supplied.search_rules(experiment, options), **changes)


def _controls(options: Mapping[str, Any]) -> tuple[RunControls, Execution]:
    how = RunControls(**{key: value for key, value in options.items() if key not in KEY_OPTIONS})
    cache: Any = "replace" if how.force else "reuse"
    return how, Execution(how.jobs, how.timeout, how.scheduler, how.quiet, cache)


@kept_workers()
def _add(stored: Results, options: Mapping[str, Any]) -> Any:
    """Add methods and scores to a stored run, or only count the trials that this takes."""
    request = addition_request(stored, options)
    how, execution = _controls({**options, "timeout": request.timeout})
    if how.dry_run:
        return addition.forecast(request, how.force, how.out)
    had_report = (stored.folder / REPORT).exists()
    result = _finished(addition.add(request, execution, how.out), how)
    if had_report and not (stored.folder / REPORT).exists():
        warnings.warn(
            f"The report and figures of {stored.folder} were out of date, and are removed. "
            "`opp-bench report` makes them again.",
            stacklevel=4,
        )
    return result


@kept_workers()
def _run(name: Location, experiment: Experiment, options: Mapping[str, Any]) -> Any:
    """Run a configured experiment, or only count its trials. `name` is what the user called it."""
    how, execution = _controls(options)
    sources = choose_sources(experiment, options.get("methods"), how.set, how.force)
    experiment = without_stale_description(experiment, name, sources.order)
    if how.dry_run:
        return forecast(experiment, sources, how.force, how.out)
    command = command_for(name, experiment, sources.order, options)
    plan = make_plan(experiment, sources.sweeps, how.quiet, sources.stored_scenes)
    return _finished(runner.run(plan, execution, command, how.out, sources), how)


def _finished(stored: Results, how: RunControls) -> Run:
    """Write a stored run's tables, traces and report where they are lacking, and return it."""
    result = Run.of(stored)
    for text in result.energy_warnings(result.methods):
        energy_warnings.warn(text, stacklevel=5)
    workers: dict[str, Any] = {"jobs": how.jobs, "timeout": how.timeout, "quiet": how.quiet}
    if not (result.folder / "table.tex").exists():
        write_tables(result)
    if how.trace:
        from opp_bench.execution.traces import record_traces

        record_traces(result, scheduler=how.scheduler, **workers)
    if how.report and (how.trace or not (result.folder / REPORT).exists()):
        from opp_bench.report.pictures import make_report

        make_report(result, **workers)
    if len(result.failures):
        warnings.warn(
            f"{len(result.failures)} of the trials failed; see {result.folder}.", stacklevel=5
        )
    if result.cached and not how.quiet and not is_command.get():
        print(f"{result.cached:,} trials came from the cache.", file=sys.stderr)
    return result


@keywords(RUN_OPTIONS)
def run(experiment: Location = "demo", **options: "Unpack[RunKeywords]") -> Run:
    """Run an experiment and write its run folder, or add methods and scores to a stored run.

    An option that is left at None keeps the experiment's value. Methods, scores, a noise and an
    operator may be given by name or as the declared functions.

    A stored run keeps its trials and its options. `methods`, `scores`, `results` and `with_runs`
    then say what to add, and the result replaces the run in its folder unless `out` is given.

    Args:
        experiment: An experiment's name from `opp-bench list`, or a TOML file. To add to a stored
            run, give its folder or the `Run`.
        options: See `opp_bench.options.of_runs`.

    Returns:
        The finished run. A failed trial raises no error, but is listed in the run's `failures`.
        With `dry_run`, the result is instead a text that counts the trials.

    >>> options = {"operator": "downscale scale=2,4", "limit": 1, "report": False, "quiet": True}
    >>> run("upscale", dataset="embedded", methods="bicubic", **options).trials.variant.tolist()
    ['scale=2', 'scale=2', 'scale=4', 'scale=4']
    """
    check_keywords("run", options, RUN_OPTIONS)
    if (stored := stored_run_at(experiment)) is not None:
        return _add(stored, options)
    experiment, given = supplied.completed(experiment, options, "demo")
    return _run(experiment, _configured(experiment, given), given)


@keywords(JUDGE_OPTIONS)
def judge(
    method: str | Callable[..., Any],
    against: PlugIns | None = None,
    experiment: Location | None = None,
    **options: "Unpack[JudgeKeywords]",
) -> Run:
    """Tune a method and its baselines with the same budget, and score them on held-out images.

    This is `run` with the method added to the experiment's, and with a search even if the
    experiment has none. An option that is left at None keeps the experiment's value.

    Args:
        method: The method's name or its declared function, the name of one of the experiment's
            ablations, or a name that is given in `results`.
        against: The baselines, or "all" for every method of the experiment or of the stored runs.
            By default they are the experiment's `opponents`: the strongest of each family.
        experiment: The experiment that supplies the images, the noise, the baselines and the
            ranges of their parameters. By default it is that of the run in `with_runs`, or "fair".
        options: See `opp_bench.options.of_runs`.

    Returns:
        The finished run, whose `ranking` and `compare` give the verdicts. With `dry_run`, the
        result is instead a text that counts the trials.

    >>> options = {"dataset": "embedded-2", "sigmas": [30], "report": False, "quiet": True}
    >>> judged = judge("chroma-guided", against="chroma-blur", budget=4, **options)
    >>> judged.compare("chroma-guided", "chroma-blur").needs[0]
    'at least 3 more images'
    """
    check_keywords("judge", options, JUDGE_OPTIONS)
    experiment, given = supplied.completed(experiment, options, "fair")
    if not read_quietly(experiment).search and given.get("budget") is None:
        given["budget"] = Search().budget
    configured, registry = _configured(experiment, given), discover()
    name = method if isinstance(method, str) else registry.name_of(method)
    made_elsewhere = {each.lower(): each for each in configured.results}
    if (subject := made_elsewhere.pop(name.strip().lower(), None)) is None:
        table = MethodTables(configured, registry)[name]
        table.method.check_task(configured.task)
        subject = table.name
    rivals = opponents(configured, against)
    baselines = [each for each in rivals if each.strip().lower() != subject.lower()]
    if not (baselines or made_elsewhere):
        raise InputError(f"{subject} has no opponent. Name one with --against.")
    return _run(experiment, configured, {**given, "methods": [subject, *baselines]})


@keywords(INPUT_OPTIONS)
def inputs(
    experiment: Location, out: Location, quiet: bool = False, **options: "Unpack[InputKeywords]"
) -> pd.DataFrame:
    """Write an experiment's degraded images, for another program to restore.

    Args:
        experiment: An experiment's name from `opp-bench list`, or a TOML file.
        out: The folder to write. It must be new, empty, or hold an earlier export, whose files are
            kept. So an interrupted export resumes. A file that has changed is an error.
        quiet: Print no progress.
        options: See `opp_bench.options.of_runs`.

    Returns:
        The content of the folder's index.csv, with a row for each degraded image.

    >>> inputs("demo", "noisy", sigmas=[25])[["image", "sigma"]].values.tolist()
    [['chelsea.png', 25.0], ['coffee.png', 25.0]]
    """
    check_keywords("inputs", options, INPUT_OPTIONS)
    configured = configure(experiment, select="oracle", **options)  # so one image will do
    return write_inputs(make_plan(configured, [], quiet), Path(out), quiet)


@keywords(TRAIN_OPTIONS)
def train(method: str | Callable[..., Any], **options: "Unpack[TrainKeywords]") -> "Training":
    """Learn a regularizer's `Learned` parameters from clean images, and write its weights file.

    The loss is the log of the MSE of the energy's minimiser on degraded patches. The weights with
    the best score on held-out images are kept. An interrupted training resumes when it is called
    again. Training needs PyTorch, from the extra `learned`; solving with the weights does not.

    Args:
        method: The regularizer's name, or its declared function.
        options: See `opp_bench.options.of_training`.

    Returns:
        The finished training, with the path `weights`, the validation `score`, the learned `values`
        and the file's `record`. It can be given as the value of the method's parameter `weights`.

    >>> import opp_bench as ob
    >>> @ob.regularizer("smooth-tv")
    ... def smooth_tv(weight=ob.Learned(0.01, positive=True)):
    ...     return weight * ob.norms.charbonnier(ob.Differences(1), 0.02)
    >>> options = {"noise": "rgb", "sigmas": [25], "patch": 16, "batch": 2, "quiet": True}
    >>> trained = train("smooth-tv", dataset="embedded-2", steps=5, **options)
    >>> trained.weights.name, trained.values["weight"] > 0.01
    ('smooth-tv.npz', True)
    """
    from opp_bench.training import plan, session

    check_keywords("train", options, TRAIN_OPTIONS)
    return session.carry_out(plan.make_plan(method, options))


def load(folder: Location) -> Run:
    """Open a finished run, and return it.

    Args:
        folder: A run folder, or the name of a published run.

    >>> _ = run(methods="tv", set={"weight": 0.1}, limit=1, out="mine", report=False, quiet=True)
    >>> load("mine").methods
    ['noisy', 'tv']
    """
    return Run.named(folder)
