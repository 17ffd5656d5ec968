"""The plots of a run by name, and the options that each takes."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from opp_bench.errors import InputError, check_choice
from opp_bench.execution import traces as recording
from opp_bench.experiment.file import resolve_dataset
from opp_bench.report.figures import plots, style, trace_plots
from opp_bench.report.figures.examples import choose_images
from opp_bench.report.figures.parameter_plots import parameter_plot
from opp_bench.report.figures.view import Drawn, NothingToPlotError, PlotRequest, View
from opp_bench.report.tables.request import as_list
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

_ALWAYS = ("sigmas", "variants", "width", "math")
_SELECTED = ("methods", "select", "metric")
_OF_CONVERGENCE = (*_SELECTED, "image", "against", "curves", "dataset")
_FLAGS = {"variants": "variant", "metric": "select-by"}
_CURVES = ("energy", "psnr")


class Kind(NamedTuple):
    """The function that draws a plot, and the options that it takes besides the common ones."""

    draw: Callable[[View], Drawn]
    options: tuple[str, ...]


def _x_column(against: str) -> str:
    word = check_choice(against, ["iterations", "seconds"], "x axis")
    return "iteration" if word == "iterations" else word


def _on_image(view: View, trials: pd.DataFrame, image: str) -> pd.DataFrame:
    """Return the trials on one image at the first noise seed, or all of them for "all"."""
    if image.lower() == "all":
        return trials
    first = view.run.experiment["seeds"][0]
    return trials[(trials.image == view.run.image_named(image)) & (trials.seed == first)]


def _stored_trace(curve: str, view: View) -> Drawn:
    """Plot one curve from the traces that the run already has."""
    x = _x_column(view.request.against or "seconds")
    trials = _on_image(view, view.selected(), view.request.image or "all")
    traces = recording.of_trials(view.run, recording.stored(view.run), trials)
    if traces.empty:
        raise NothingToPlotError(
            f"The plot trace-{curve} needs trace=True or --trace in the run. The plot convergence "
            "does not, since it solves the selected trials again."
        )
    return trace_plots.convergence(view, view.run.levels.added(traces), [curve], x)


def _convergence(view: View) -> Callable[[View], Drawn]:
    """Solve whatever has no trace yet, and return the function that plots the convergence."""
    run, request, trials = view.run, view.request, view.selected()
    x = _x_column(request.against or "iterations")
    curves = [check_choice(each, _CURVES, "curve") for each in as_list(request.curves) or _CURVES]
    if request.sigmas is None:
        middle = view.levels[len(view.levels) // 2]
        trials = trials[trials.level == middle]
    if (trials := trials[trials.method != NOISY]).empty:
        raise NothingToPlotError("None of these methods has a result there. See trials.csv.")
    # The median is that of all methods, as in `figure`, so that it does not move with --methods.
    every = run.selected(view.rule, view.metric, "")
    every = every[every.level.isin(trials.level) & (every.seed == run.experiment["seeds"][0])]
    trials = _on_image(view, trials, request.image or list(choose_images(every, 0))[-1])
    view.legend(trials.method)  # a faulty formula is refused before anything is solved
    dataset = resolve_dataset(str(request.dataset), Path.cwd()) if request.dataset else None
    traces, lacking = recording.traces_for(run, trials, dataset)
    if traces.empty:
        raise NothingToPlotError(f"There is no convergence to plot. {' '.join(lacking)}")
    for sentence in lacking:
        warnings.warn(sentence, stacklevel=4)
    shown: dict[str, Any] = {"traces": run.levels.added(traces), "curves": [*dict.fromkeys(curves)]}
    is_median = request.image is None and every.image.nunique() > 1
    return partial(trace_plots.convergence, **shown, x=x, is_median=is_median)


def catalogue(run: Results) -> dict[str, Kind]:
    """Return the plots that solve nothing, by name. They are those of the report."""
    of_scores, of_traces = (*_SELECTED, "scores"), (*_SELECTED, "image", "against")
    of_parameters = "scores", "metric", "parameters", "set"
    return {
        "against-sigma": Kind(plots.against_sigma, (*of_scores, "bars")),
        "against-time": Kind(plots.against_time, of_scores),
        "paired": Kind(plots.paired, of_scores),
        "tuning": Kind(plots.tuning, ("methods",)),
        **{f"trace-{c}": Kind(partial(_stored_trace, c), of_traces) for c in reversed(_CURVES)},
        **{
            f"parameters-{name}": Kind(partial(parameter_plot, method=name), of_parameters)
            for name in run.methods
            if name != NOISY
        },
    }


def _flags(options: tuple[str, ...]) -> str:
    return ", ".join(f"--{_FLAGS.get(name, name)}" for name in options)


def plot(run: Results, name: str, request: PlotRequest) -> Drawn:
    """Draw the plot of this name, or say what the run lacks for it."""
    known, plain = catalogue(run), PlotRequest()
    kind = known.get(name := check_choice(name, [*known, "convergence"], "plot"))
    taken = (*(kind.options if kind else _OF_CONVERGENCE), *_ALWAYS)
    for option in (each.name for each in fields(request) if each.name not in taken):
        if getattr(request, option) != getattr(plain, option):
            raise InputError(
                f"The plot {name} takes no {_flags((option,))}. It takes {_flags(taken)}."
            )
    view = View(run, request)
    draw = kind.draw if kind else _convergence(view)
    with style.house_style():
        return draw(view)
