"""Plots of a run's scores. The *selecting score* is the one by which settings are chosen."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from opp_bench.errors import InputError, check_choice
from opp_bench.report.figures import style
from opp_bench.report.figures.examples import Curve
from opp_bench.report.figures.layout import Panels
from opp_bench.report.figures.lettering import text_points, typeset, wrapped
from opp_bench.report.figures.view import Drawn, NothingToPlotError, View
from opp_bench.runs.selection import NOISY
from opp_bench.runs.statistics import FEWEST
from opp_bench.support.phrases import counted, joined_with_and

_GUIDE: dict[str, Any] = {"color": "#999999", "linestyle": ":"}
_BAR: dict[str, Any] = {"fmt": "none", "elinewidth": 0.6, "capsize": 1.3, "capthick": 0.6}
_DOT: dict[str, Any] = {"linestyle": "", "markersize": 6}
_NO_RESULT = "None of these methods has a finite score there. See the status in trials.csv."


def _summary(view: View) -> pd.DataFrame:
    """Return the finite means that the plot shows. They are those of the table."""
    summary = view.run.summary(view.rule, view.metric, "", [score.name for score in view.scores])
    summary = view.shown(summary) if len(summary) else summary
    if (summary := summary[np.isfinite(summary["mean"].astype(float))]).empty:
        raise NothingToPlotError(_NO_RESULT)
    return summary


def _means_of(view: View, summary: pd.DataFrame) -> str:
    """Return a phrase such as "Mean PSNR and SSIM over 24 images"."""
    counts = summary.get("images", summary.n).astype(int)
    images = f"{counts.min()} to " * (counts.nunique() > 1) + counted(counts.max(), "image")
    seeds = view.run.trials.seed.nunique()
    images += f" and {seeds} noise seeds" * (seeds > 1)
    return f"Mean {joined_with_and([score.label for score in view.scores])} over {images}"


def _with_bars(view: View, summary: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the summary with its error bars' lengths `below` and `above`, and what they are."""
    has_intervals, asked = summary.ci_low.notna().all(), view.request.bars
    bars = asked and check_choice(asked, ["interval", "std", "none"], "kind of error bar")
    if bars == "interval" and not has_intervals:
        raise InputError(
            f"A 95% interval needs at least {FEWEST} scenes, and this run has {summary.n.min()}. "
            "Use --bars std, or run on more images."
        )
    if bars == "none":
        return summary.assign(below=np.nan, above=np.nan), ""
    if bars != "std" and has_intervals:
        mean, unit = summary["mean"], "scenes" if view.run.scenes else "images"
        said = f"Bars are 95% confidence intervals of the mean (Student's t, over {unit})."
        return summary.assign(below=mean - summary.ci_low, above=summary.ci_high - mean), said
    why = "" if bars else f", since a 95% interval needs {FEWEST} scenes"
    said = f"Bars are ± one standard deviation over the images{why}."
    said = said if summary["std"].notna().any() else "One image gives no error bars."
    return summary.assign(below=summary["std"], above=summary["std"]), said


def _method_rows(view: View, panels: Panels, axes: Any, methods: list[str]) -> None:
    """Give each method a place on the y axis, from the top down."""
    size, room = style.SMALL_POINTS, 72 * min(view.width / 2.6, 1.8)
    labels = ["\n".join(wrapped(view.label(name), size, room)) for name in methods]
    axes.set_yticks(range(len(methods)), labels if panels.is_first_in_row(axes) else [])
    axes.set_ylim(len(methods) - 0.5, -0.5)


def _rows_layout(methods: list[str]) -> dict[str, float]:
    """Return the layout of panels that have a row for each of these methods."""
    return {"height": 0.1 + 0.24 * len(methods), "narrowest": 2.0}


def _at_one_level(view: View, summary: pd.DataFrame) -> Panels:
    """Draw each method's mean in a row of its own, since one point makes no curve."""
    methods = [name for name in view.methods if name in set(summary.method)]
    panels = view.panels(len(view.scores), **_rows_layout(methods))
    for axes, score in zip(panels.axes, view.scores, strict=True):
        for row in summary[summary.metric == score.name].itertuples():
            look, place = view.look(row.method) | {"linestyle": ""}, methods.index(row.method)
            reach = [[row.below], [row.above]]
            axes.errorbar([row.mean], [place], xerr=reach, color=look["color"], **_BAR)
            axes.plot(row.mean, place, **look)
        _method_rows(view, panels, axes, methods)
        axes.set_xlabel(view.axis_label(score))
        axes.grid(axis="x")
    return panels


def _name_ticks(axes: Any, places: Any, names: list[str], inches: float) -> None:
    """Name these places on the x axis, at a slant if the names would touch."""
    room = 72 * inches * np.diff(places).min() / np.ptp(places) * 0.8
    is_crowded = max(text_points(name, style.SMALL_POINTS) for name in names) > room
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(places, names, **slant)


def _along_levels(view: View, summary: pd.DataFrame, variants: list[str]) -> Panels:
    """Draw a curve for each method: along the `variants` if there are several, or else along σ."""
    by_variant = len(variants) > 1
    summary = summary.assign(x=summary.variant.map(variants.index) if by_variant else summary.sigma)
    groups = [rows for _, rows in summary.groupby("sigma")] if by_variant else [summary]
    places = np.sort(summary.x.unique())
    methods = [name for name in view.methods if name in set(summary.method)]
    panels = view.panels(len(groups) * len(view.scores), group=len(view.scores))
    # The methods stand slightly apart, or their bars would cover each other.
    step = min(0.04 * np.ptp(places), 0.25 * np.diff(places).min()) / max(len(methods), 5)
    shifts = (np.arange(len(methods)) - (len(methods) - 1) / 2) * step * summary.below.notna().any()
    for axes, (group, score) in zip(panels.axes, product(groups, view.scores), strict=True):
        for name, shift in zip(methods, shifts, strict=True):
            own = group[(group.metric == score.name) & (group.method == name)]
            rows, look = own.set_index("x").reindex(places), view.look(name)
            mean, *reach = rows[["mean", "below", "above"]].to_numpy(float).T
            if np.isfinite(reach).any():
                axes.errorbar(places + shift, mean, reach, color=look["color"], alpha=0.7, **_BAR)
            axes.plot(places + shift, mean, **look, zorder=3)
        axes.set_ylabel(view.axis_label(score))
        if by_variant:
            _name_ticks(axes, places, list(map(typeset, variants)), panels.panel_width)
            axes.set_title(f"σ = {group.sigma.iloc[0]:g}")
        else:
            axes.set_xlabel("noise level σ")
            if np.diff(places).min() / np.ptp(places) * panels.panel_width > 0.2:
                axes.set_xticks(places, [f"{sigma:g}" for sigma in places])
        axes.grid(axis="y")
    return panels


def against_sigma(view: View) -> Drawn:
    """Plot each mean score against σ, with error bars.

    If several variants are shown, the x axis has those instead, and each σ gets its own panel.
    """
    summary, bars = _with_bars(view, _summary(view))
    what, where = _means_of(view, summary), view.where(summary.level)
    if summary.level.nunique() == 1:
        if not view.has_caption:
            raise NothingToPlotError("The table already shows the scores at a single level.")
        sentences = [f"{what}, at {where}.", bars, view.selection]
        return view.drawn(_at_one_level(view, summary), sentences)
    ordered = summary.sort_values("level", key=lambda levels: levels.map(view.levels.index))
    variants = list(ordered.variant.unique()) if "variant" in summary else []
    along = "for each variant" if len(variants) > 1 else "against the noise level"
    shifted = "Methods are shifted sideways to keep their bars apart."
    is_shifted = summary.method.nunique() > 1 and summary.below.notna().any()
    sentences = [f"{what}, {along} ({where}).", bars, shifted * bool(is_shifted), view.selection]
    panels = _along_levels(view, summary, variants)
    return view.drawn(panels, sentences, view.legend(summary.method), bars)


def against_time(view: View) -> Drawn:
    """Plot the mean score against the mean time of one solve at the selected setting.

    A method whose time is unknown is a horizontal line.
    """
    run, summary = view.run, _summary(view)
    if (summary := summary[summary.method != NOISY]).empty:
        raise NothingToPlotError(_NO_RESULT)
    # The times are of the images that the mean scores are of.
    chosen = run.behind_means(run.selected(view.rule, view.metric, ""))
    seconds = chosen.groupby(["method", "level"]).seconds.mean().clip(lower=1e-5)
    panels, places = view.by_level(view.scores, summary.level)
    untimed = set()
    for score, level, axes in places:
        rows = summary[(summary.level == level) & (summary.metric == score.name)]
        for row in rows.itertuples():
            look = view.look(row.method)
            if np.isnan(seconds[row.method, level]):
                untimed.add(row.method)
                axes.axhline(row.mean, **look | {"linestyle": "--"})
            else:
                axes.plot(seconds[row.method, level], row.mean, **look | _DOT)
        if untimed >= set(rows.method):
            axes.set_xlim(0.1, 1)
        axes.margins(y=0.1)
        axes.set_ylabel(view.axis_label(score))
        style.time_axis(axes, "seconds for one solve")
    what = f"{_means_of(view, summary)} against the mean time of one solve"
    lines = "A dashed line is a method whose time is unknown." * bool(untimed)
    sentences = [f"{what}, at {view.where(summary.level)}.", lines, view.selection]
    return view.drawn(panels, sentences, view.legend(summary.method, **_DOT))


def paired(view: View) -> Drawn:
    """Plot each method's score minus the best method's, with a dot for each image."""
    run, lacking = view.run, "The plot paired needs two methods with results."
    if view.selected().empty:
        raise NothingToPlotError(lacking)
    every = run.paired_scores(view.rule, view.metric, "").replace(np.inf, np.nan)
    every = every[every.index.get_level_values(0).isin(view.levels)]
    merits = run.scores[view.metric].sign * every[view.metric].dropna(axis=1, how="all")
    methods = [name for name in view.methods if name != NOISY and name in merits]
    if len(methods) < 2:
        raise NothingToPlotError(lacking)
    common = merits[methods].dropna()
    leader = (merits[methods] if common.empty else common).mean().idxmax()
    others = [name for name in methods if name != leader]
    panels, places = view.by_level(view.scores, every.index.unique(0), **_rows_layout(others))
    for score, level, axes in places:
        scores = every[score.name].loc[level]
        for place, name in enumerate(others):
            gaps = (scores[name] - scores[leader]).dropna()
            heights = place + np.linspace(-0.3, 0.3, len(gaps) + 2)[1:-1]
            axes.plot(gaps, heights, ".", color=view.look(name)["color"], alpha=0.8)
        axes.axvline(0, color=view.look(leader)["color"])
        _method_rows(view, panels, axes, others)
        axes.set_xlabel(f"{view.axis_label(score)} minus that of {view.label(leader)}")
    dots = f"Each dot is one {'noise seed' if run.unit == 'seed' else 'image'}."
    what = (
        f"Each method's {joined_with_and([score.label for score in view.scores])} minus that of "
        f"{view.called(leader)}, which has the best mean {run.scores[view.metric].label}, at "
        f"{view.where(every.index.unique(0))}."
    )
    return view.drawn(panels, [what, dots, view.selection], note=dots)


def tuning(view: View) -> Drawn:
    """Plot how far a search's best score so far lay below its final best, over the folds."""
    run, searches = view.run, view.run.tuning()
    if searches.empty or (searches := view.shown(searches)).empty:
        raise NothingToPlotError("The plot tuning needs a search, such as that of `judge`.")
    score = run.scores[run.experiment["metric"]]
    margin = run.margins()[score.name]
    panels, places = view.by_level([score], searches.level)
    for _, level, axes in places:
        for name, rows in searches[searches.level == level].groupby("method"):
            curves = pd.DataFrame(list(rows.curve)).replace([np.inf, -np.inf], np.nan).ffill(axis=1)
            gaps = curves.sub(curves.iloc[:, -1], axis=0).abs().mean()
            look = view.look(name) | {"linestyle": "-" if rows.settled.all() else "--"}
            axes.plot(gaps.index + 1, gaps.clip(lower=margin / 100 or 1e-6), markersize=2.5, **look)
        axes.axhline(margin, **_GUIDE)
        axes.set(xlabel="settings tried", ylabel=typeset(f"{score.label} short of the last best"))
        axes.xaxis.get_major_locator().set_params(integer=True)
        style.log_axis(axes, "y")
        axes.grid()
    style.same_range([axes for *_, axes in places])
    dashes = "A dashed line is a search that had not settled." * (not searches.settled.all())
    what = (
        f"How far each search's best {score.label} so far lay from its last best, on the tuning "
        f"images and averaged over the folds, at {view.where(searches.level)}. Gaps under a "
        "hundredth of the margin are drawn at that height."
    )
    legend = [*view.legend(searches.method, linestyle="-"), (Line2D([], [], **_GUIDE), "margin")]
    return view.drawn(panels, [what, dashes], legend, dashes)


def stopping_rules(view: View, curves: list[Curve]) -> Drawn:
    """Plot the relative change and the PSNR by iteration, of methods that declare `convergence`."""
    panels, places = view.by_level(["change", "psnr"], [curve.level for curve in curves])
    for row, level, axes in places:
        for curve in (curve for curve in curves if curve.level == level):
            steps = range(1, len(curve.psnrs) + 1)
            look = view.look(curve.method) | {"markersize": 2.5}
            if row == "change":
                axes.plot(steps, np.maximum(curve.changes, 1e-16), **look)
                axes.axhline(curve.threshold, **_GUIDE)
                continue
            axes.plot(steps, curve.psnrs, **look)
            if curve.stop <= len(steps):
                ring = {"color": look["color"], "markersize": 9, "fillstyle": "none"}
                axes.plot(curve.stop, curve.psnrs[curve.stop - 1], "o", **ring)
        axes.set(xlabel="iteration", ylabel=view.axis_label(view.run.scores["psnr"]))
        if row == "change":
            axes.set_ylabel("‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖²")
            style.log_axis(axes, "y")
    legend = [*view.legend(c.method for c in curves), (Line2D([], [], **_GUIDE), "stop rule")]
    rings = "A ring marks where a method stops."
    return view.drawn(panels, ["The relative change and the PSNR.", rings], legend, rings)
