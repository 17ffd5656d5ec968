"""Plots of a run's scores."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from opp_bench.report.figures.gallery import Curve
from opp_bench.report.figures.style import (
    Plot,
    axis_label,
    label,
    label_rows,
    level_panels,
    looks,
    panels,
)
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support import escaping

_LEGEND_ROW = 0.2


def _finite(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[np.isfinite(summary["mean"].astype(float))]


def legend(figure: Figure) -> None:
    """Beside the plots if it fits there; otherwise beneath, in a figure that grows for it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    (width, height), place = figure.get_size_inches(), dict[str, Any](loc="outside right center")
    longest = 0.6 + 0.075 * max(map(len, entries), default=0)
    if _LEGEND_ROW * len(entries) > height - 0.3 or longest > width / 4:
        place = {"loc": "outside lower center", "ncols": max(int(width / longest), 1)}
        figure.set_figheight(height + _LEGEND_ROW * -(-len(entries) // place["ncols"]))
    figure.legend(entries.values(), entries.keys(), **place)


def time_axis(axes: Any, title: str) -> None:
    """Logarithmic, over whole decades."""
    axes.set(xscale="log", xlabel=title)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.grid(alpha=0.25)


def against_sigma(run: Results) -> Figure:
    """Each score against σ, with 95% intervals; with variants, against those, for each σ."""
    summary, style, variants = _finite(run.summary(by="")), looks(run), run.levels.variants
    has_variants = "variant" in summary
    summary = summary.assign(
        x=summary.variant.map(variants.index) if has_variants else summary.sigma
    )
    groups = list(summary.groupby("sigma")) if has_variants else [(0, summary)]
    figure, every = panels(
        len(groups) * len(run.shown()), 3.3, in_a_row=len(run.shown()) if len(groups) > 1 else 4
    )
    for axes, ((sigma, group), score) in zip(
        every, product(groups, run.shown().values()), strict=True
    ):
        for name, rows in group[group.metric == score.name].groupby("method", sort=False):
            axes.plot(rows.x, rows["mean"], linestyle=":" if name == NOISY else "-", **style[name])
            if rows.n.min() >= 10:  # with fewer images the bands only hide the lines
                band = {"color": style[name]["color"], "alpha": 0.12, "linewidth": 0}
                axes.fill_between(rows.x, rows.ci_low, rows.ci_high, **band)
        axes.set(xlabel="σ", ylabel=axis_label(score), xticks=summary.x.unique())
        if has_variants:
            axes.set(xlabel="", title=f"σ = {sigma:g}")
            axes.set_xticks(
                range(len(variants)),
                map(escaping.plot, variants),
                rotation=30,
                ha="right",
                rotation_mode="anchor",
            )
        axes.grid(alpha=0.25)
    legend(figure)
    return figure


def against_time(run: Results, narrow: bool = False) -> Figure:
    """The mean of the selecting score against the mean time of one solve at the chosen setting.

    A method without a time is a line.
    """
    summary, style = run.levels.added(_finite(run.summary(by=""))), looks(run)
    score = run.scores[run.experiment["metric"]]
    summary = summary[(summary.metric == score.name) & (summary.method != NOISY)]
    seconds = run.selected(by="").groupby(["method", "level"]).seconds.mean().clip(lower=1e-5)
    shape: dict[str, Any] = (
        {"height": 2.4, "in_a_row": 1, "width": 4} if narrow else {"height": 3.3}
    )
    figure, by_level = level_panels(run, summary.level, **shape)
    for level, axes in by_level.items():
        for row in summary[summary.level == level].itertuples():
            look = style[row.method] | {"linestyle": "", "markersize": 8}
            if np.isnan(seconds[row.method, level]):
                axes.axhline(row.mean, **look | {"linestyle": "--", "marker": ""})
            else:
                axes.plot(seconds[row.method, level], row.mean, **look)
        if seconds.drop(NOISY, errors="ignore").isna().all():
            axes.set_xlim(0.1, 1)
        time_axis(axes, "seconds for one solve")
    label_rows(figure, axis_label(score))
    legend(figure)
    return figure


def paired(run: Results) -> Figure | None:
    """Each method's selecting score minus the leader's, with a dot for each image."""
    if run.selected(by="").empty:
        return None
    score = run.scores[run.experiment["metric"]]
    scores = run.paired_scores(by="")[score.name].drop(columns=NOISY, errors="ignore")
    scores = scores.replace(np.inf, np.nan).dropna(axis=1, how="all")
    if scores.shape[1] < 2:
        return None
    leader, style = (score.sign * scores.mean()).idxmax(), looks(run)
    others = [name for name in run.methods if name in scores and name != leader]
    height = 1.2 + 0.3 * len(others)
    figure, by_level = level_panels(run, scores.index.unique(0), height, sharey=True)
    for level, axes in by_level.items():
        for place, name in enumerate(others):
            gaps = (scores.loc[level, name] - scores.loc[level, leader]).dropna()
            heights = place + np.linspace(-0.25, 0.25, len(gaps) + 2)[1:-1]
            axes.plot(gaps, heights, ".", color=style[name]["color"], alpha=0.7)
        axes.axvline(0, color=style[leader]["color"])
        axes.set(ylim=(len(others) - 0.5, -0.5))
        axes.set_yticks(range(len(others)), [label(run, name) for name in others])
    figure.supxlabel(
        f"{axis_label(score)} minus that of {label(run, leader)}, one dot for each image",
        fontsize=9,
    )
    return figure


def tuning(run: Results) -> Figure | None:
    """How far each search's best so far lay under its final best, in the mean over the folds."""
    searches, style, metric = run.tuning(), looks(run), run.experiment["metric"]
    if searches.empty:
        return None
    searches, floor = run.levels.added(searches), run.margins()[metric] / 100 or 1e-6
    height = max(3.3, 0.23 * searches.method.nunique() + 0.6)
    figure, by_level = level_panels(run, searches.level, height, sharey=True)
    for level, axes in by_level.items():
        for name, rows in searches[searches.level == level].groupby("method"):
            curves = pd.DataFrame(list(rows.curve)).replace([np.inf, -np.inf], np.nan).ffill(axis=1)
            gaps = curves.sub(curves.iloc[:, -1], axis=0).abs().mean().clip(lower=floor)
            look = style[name] | {"markersize": 3, "linewidth": 1}
            axes.plot([], [], **look)  # the legend's line is solid
            look |= {"label": None, "linestyle": "-" if rows.settled.all() else "--"}
            axes.plot(gaps.index + 1, gaps, **look)
        axes.axhline(run.margins()[metric], color="#999999", linestyle=":", label="margin")
        axes.set(yscale="log", xlabel="settings tried")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)
    label_rows(figure, escaping.plot(f"{run.scores[metric].label} short of the search's last best"))
    legend(figure)
    return figure


def convergence(run: Results, curves: list[Curve]) -> Figure:
    """Relative change and PSNR by iteration. A ring marks where the method stops."""
    levels, style = sorted({curve.level for curve in curves}), looks(run)
    figure = Plot((max(2.6 * len(levels) + 1, 6), 5), layout="constrained")
    grid = figure.subplots(2, len(levels), squeeze=False, sharex=True)
    for curve in curves:
        upper, lower = grid[:, levels.index(curve.level)]
        steps, look = range(1, len(curve.psnrs) + 1), style[curve.method] | {"markersize": 2.5}
        upper.semilogy(steps, np.maximum(curve.changes, 1e-16), **look)
        upper.axhline(curve.threshold, color="#999999", linestyle=":", label="stop rule")
        lower.plot(steps, curve.psnrs, **look)
        if curve.stop <= len(steps):
            lower.plot(
                curve.stop,
                curve.psnrs[curve.stop - 1],
                "o",
                color=look["color"],
                markersize=10,
                fillstyle="none",
            )
        upper.set_title(escaping.plot(run.levels.title(curve.level)))
        lower.set_xlabel("iteration")
    grid[0, 0].set_ylabel("‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖²")
    grid[1, 0].set_ylabel(axis_label(run.scores["psnr"]))
    legend(figure)
    return figure
