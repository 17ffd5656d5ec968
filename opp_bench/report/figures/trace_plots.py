"""Convergence plots: the energy gap and the PSNR along a solve, by iteration or by time.

The gap is |E − E*| / |E*|, where E* is the energy at the end of a much longer reference run. The
absolute value is needed since an iterate that still breaks a constraint can lie below E*.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from opp_bench.report.figures import style
from opp_bench.report.figures.view import Drawn, NothingToPlotError, View
from opp_bench.runs.selection import NOISY
from opp_bench.support.phrases import counted, joined_with_and

_TRIAL = ["image", "seed"]
_MOST_POINTS, _MARKERS = 150, 5
_ROUNDING = 2e-7
"""The relative error of an energy that is computed in single precision."""
_WIDEST_LINEAR = 6
"""If one curve is this many times as long as another, the x axis is logarithmic."""
_WHY_NO_GAP = "for lack of an energy or of a reference run that settles"
_EARLIER_RELEASE = (
    "These traces are from an earlier release, and have no reference run to measure an energy gap "
    "from. The plot convergence makes one."
)
_HOW_TO_REFER = (
    "None of these methods has an energy gap. That needs a method that passes its energy to its "
    "callback, and whose parameter max_iterations, iterations or tolerance gives a long run."
)

Line = tuple[Any, Any]
"""The x and y values of a curve."""


def _resampled(trials: Sequence[pd.DataFrame], x: str, columns: list[str]) -> tuple[Any, Any]:
    """Return common x values, and the trials' values there as columns × trials × x.

    Values between two points are interpolated, and a trial that has ended keeps its last one.
    """
    has_start = all(rows.iteration.iloc[0] == 0 for rows in trials)
    start = 0 if has_start else max(rows[x].iloc[0] for rows in trials)
    places = np.unique(np.concatenate([[start], *(rows[x] for rows in trials)]))
    places = places[places >= start]
    if len(places) > _MOST_POINTS:
        places = np.r_[start, np.geomspace(places[1], places[-1], _MOST_POINTS)]
    values = [[np.interp(places, rows[x], rows[name]) for rows in trials] for name in columns]
    return places, np.array(values)


def _mean_psnr(traces: pd.DataFrame, x: str) -> Line:
    trials = [rows for _, rows in traces[np.isfinite(traces.psnr)].groupby(_TRIAL)]
    if not trials:
        return [], []
    places, (psnr,) = _resampled(trials, x, ["psnr"])
    return places, psnr.mean(axis=0)


def _median_gap(traces: pd.DataFrame, x: str) -> Line:
    """Return the median gap, without the points that are closer to E* than E* itself is known."""
    size = traces.reference.abs()
    floor = np.maximum(traces.reference_error / size, _ROUNDING)
    gap = np.maximum((traces.energy - traces.reference).abs() / size, floor)
    logs = traces.assign(gap=np.log(gap), floor=np.log(floor))
    trials = [rows for _, rows in logs[np.isfinite(logs.gap)].groupby(_TRIAL)]
    if not trials:
        return [], []
    places, (gaps, floors) = _resampled(trials, x, ["gap", "floor"])
    is_measured = (gaps > floors).mean(axis=0) > 0.5
    return places[is_measured], np.exp(np.median(gaps, axis=0))[is_measured]


def _on_common_trials(traces: pd.DataFrame) -> pd.DataFrame:
    """Return the traces of the images and seeds that every method has, level by level."""
    methods = traces.groupby("level").method.transform("nunique")
    return traces[traces.groupby(["level", *_TRIAL]).method.transform("nunique") == methods]


def _x_axis(axes: Any, lines: Sequence[Line], x: str) -> None:
    """Start the axis at 0. Beyond the first step it is logarithmic, if lengths differ widely."""
    ends = [places[-1] for places, _ in lines] or [1]
    axes.set_xlabel(x)
    if max(ends) > _WIDEST_LINEAR * min(ends):
        first = 10 ** np.floor(np.log10(max(min(places[1] for places, _ in lines), min(ends) / 10)))
        first = max(first, 1) if x == "iteration" else first
        axes.set_xscale("symlog", linthresh=first, linscale=0.5)
        axes.xaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=first))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(style.short_number if first > 1e-3 else style.power_of_ten)
        axes.set_xlim(0, 1.3 * max(ends))
    else:
        axes.xaxis.get_major_locator().set_params(integer=x == "iteration")
        axes.set_xlim(0, 1.04 * max(ends))


def _draw(view: View, axes: Any, lines: dict[str, Line], curve: str) -> None:
    for name, (places, values) in lines.items():
        marked = np.unique(np.linspace(1, len(places) - 1, _MARKERS).round().astype(int))
        look = view.look(name) | {"markevery": list(marked), "markersize": 3.5}
        axes.plot(places, values, **look)
    axes.set_ylabel(view.axis_label(view.run.scores["psnr"]))
    if curve == "energy":
        axes.set_ylabel("|E − E*| / |E*|")
        style.log_axis(axes, "y")
    axes.grid()


def _subject(traces: pd.DataFrame, curves: Sequence[str], is_median: bool) -> str:
    """Return the end of a sentence that names the image, or says how the images are summarised."""
    images, seeds = traces.image.nunique(), traces.seed.nunique()
    if images == seeds == 1:
        role = " (the median image by PSNR)" * is_median
        return f", on {traces.image.iloc[0]}{role} with noise seed {traces.seed.iloc[0]}."
    counts = traces.groupby("level").image.nunique()
    over = f"{counts.min()} to " * (counts.nunique() > 1) + counted(counts.max(), "image")
    words = [{"energy": "median gap", "psnr": "mean PSNR"}[curve] for curve in curves]
    over += f" and {seeds} seeds" * (seeds > 1)
    return f": the {joined_with_and(words)} over {over}. A finished solve keeps its last value."


def _reference_sentence(traces: pd.DataFrame) -> str:
    """Return what E and E* are, given the traces whose gaps are drawn."""
    low, high = (int(each) for each in traces.reference_iterations.agg(["min", "max"]))
    return (
        "E is each method's own energy, and E* its value after a reference run of "
        f"{f'{low:,} to ' * (low < high)}{high:,} iterations. Gaps below the error of E* are not "
        "drawn."
    )


def _remarks(view: View, traces: pd.DataFrame, lines: dict[Any, dict[str, Line]]) -> list[str]:
    """Return sentences on the methods that lack a curve, or its start."""
    levels = set(traces.level)
    gaps = [each for (curve, level), each in lines.items() if curve == "energy" and level in levels]
    firsts = traces.groupby(["method", "level", *_TRIAL]).iteration.min().groupby("method").max()
    traced = [name for name in view.methods if name in firsts]
    drawn = Counter(name for each in gaps for name in each)
    groups = {
        f"No gap is drawn for {{}}, {_WHY_NO_GAP}.": [
            n for n in traced if drawn[n] == 0 < len(gaps)
        ],
        f"Some panels have no gap for {{}}, {_WHY_NO_GAP}.": [
            n for n in traced if 0 < drawn[n] < len(gaps)
        ],
        "No trace was recorded for {}.": [n for n in view.methods if n not in (*traced, NOISY)],
        "Iteration 0 was not recorded for {}.": [name for name in traced if firsts[name] > 0],
    }
    return [
        text.format(joined_with_and([view.called(name) for name in names]))
        for text, names in groups.items()
        if names
    ]


def convergence(
    view: View, traces: pd.DataFrame, curves: Sequence[str], x: str, is_median: bool = False
) -> Drawn:
    """Plot the traces of the selected trials, with a panel for each curve and level.

    Args:
        view: What to show.
        traces: Rows of traces.csv, with their `level`.
        curves: What to draw: "energy", "psnr" or both.
        x: The column on the x axis: "iteration" or "seconds".
        is_median: Whether the one image was chosen as the median by PSNR.
    """
    traces = _on_common_trials(traces)
    # A median of only those images that have a reference would pass for that of all.
    is_known = traces.reference.notna().groupby([traces.level, traces.method]).transform("all")
    traces = traces.assign(reference=traces.reference.where(is_known))
    lines: dict[tuple[str, float], dict[str, Line]] = {}
    for (level, name), rows in traces.groupby(["level", "method"], sort=False):
        for curve in curves:
            line = (_median_gap if curve == "energy" else _mean_psnr)(rows, x)
            lines.setdefault((curve, level), {}).update({name: line} if len(line[0]) > 1 else {})
    drawn = [curve for curve in curves if any(lines[key] for key in lines if key[0] == curve)]
    if not drawn:
        if "psnr" in curves:
            raise NothingToPlotError(
                "Each of these traces has only one point, so there is no curve."
            )
        raise NothingToPlotError(
            _EARLIER_RELEASE if traces.reference_iterations.isna().any() else _HOW_TO_REFER
        )
    traces = traces[traces.level.isin([level for (_, level), each in lines.items() if each])]
    panels, places = view.by_level(drawn, traces.level)
    for curve, level, axes in places:
        _draw(view, axes, lines[curve, level], curve)
        _x_axis(axes, [line for each in drawn for line in lines[each, level].values()], x)
    style.same_range([axes for curve, _, axes in places if curve == "energy"])
    what = joined_with_and([{"energy": "energy gap", "psnr": "PSNR"}[curve] for curve in drawn])
    along = "the iteration" if x == "iteration" else "time"
    subject = _subject(traces, drawn, is_median)
    sentences = [f"The {what} against {along} at {view.where(traces.level)}{subject}"]
    if with_gaps := [name for key in lines if key[0] == "energy" for name in lines[key]]:
        measured = traces[traces.method.isin(with_gaps) & traces.reference.notna()]
        sentences.append(_reference_sentence(measured))
    sentences += _remarks(view, traces, lines)
    legend = view.legend(name for each in lines.values() for name in each)
    return view.drawn(panels, [*sentences, view.selection], legend, " ".join(sentences))
