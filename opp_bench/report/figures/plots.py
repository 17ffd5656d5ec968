"""Plots of a run's scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from opp_bench.report.figures.gallery import Curve
from opp_bench.report.figures.style import label, looks
from opp_bench.runs.results import Results
from opp_bench.runs.selection import METRICS, NOISY

AXES = {"psnr": "PSNR (dB) ↑", "ssim": "SSIM ↑", "ciede2000": "CIEDE2000 ↓"}


def _finite(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[np.isfinite(summary["mean"].astype(float))]


def _legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    beside: Any = "outside right center"
    figure.legend(entries.values(), entries.keys(), loc=beside)


def against_sigma(run: Results) -> Figure:
    """Each metric against σ, with 95% intervals."""
    figure, style = Figure((10, 3.3), layout="constrained"), looks(run)
    summary = _finite(run.summary(by=""))
    for axes, metric in zip(figure.subplots(1, 3), METRICS, strict=True):
        for name, rows in summary[summary.metric == metric].groupby("method", sort=False):
            axes.plot(
                rows.sigma, rows["mean"], linestyle=":" if name == NOISY else "-", **style[name]
            )
            if rows.n.min() >= 10:  # with fewer images the bands only hide the lines
                band = {"color": style[name]["color"], "alpha": 0.12, "linewidth": 0}
                axes.fill_between(rows.sigma, rows.ci_low, rows.ci_high, **band)
        axes.set(xlabel="σ", ylabel=AXES[metric], xticks=summary.sigma.unique())
        axes.grid(alpha=0.25)
    _legend(figure)
    return figure


def against_time(run: Results) -> Figure:
    """Mean PSNR against the mean time of one solve at the chosen setting."""
    summary, style = _finite(run.summary(by="")), looks(run)
    summary = summary[(summary.metric == "psnr") & (summary.method != NOISY)]
    seconds = run.selected(by="").groupby(["method", "sigma"]).seconds.mean().clip(lower=1e-5)
    sigmas = summary.sigma.unique()
    figure = Figure((10, 3.3), layout="constrained")
    for axes, sigma in zip(
        figure.subplots(1, max(len(sigmas), 1), squeeze=False)[0], sigmas, strict=False
    ):
        for row in summary[summary.sigma == sigma].itertuples():
            axes.plot(
                seconds[row.method, sigma],
                row.mean,
                linestyle="",
                markersize=8,
                **style[row.method],
            )
        axes.set(title=f"σ = {sigma:g}", xscale="log", xlabel="seconds for one solve")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        low, high = axes.get_xlim()
        axes.set_xlim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel(AXES["psnr"])
    _legend(figure)
    return figure


def paired(run: Results) -> Figure | None:
    """Each method's PSNR minus the leader's, with a dot for each image."""
    if run.selected(by="").empty:
        return None
    scores = run.paired_scores(by="")["psnr"].drop(columns=NOISY, errors="ignore")
    scores = scores.replace(np.inf, np.nan).dropna(axis=1, how="all")
    if scores.shape[1] < 2:
        return None
    leader, style = scores.mean().idxmax(), looks(run)
    others = [name for name in run.methods if name in scores and name != leader]
    sigmas = scores.index.unique("sigma")
    figure = Figure((10, 1.2 + 0.3 * len(others)), layout="constrained")
    for axes, sigma in zip(
        figure.subplots(1, len(sigmas), squeeze=False, sharey=True)[0], sigmas, strict=True
    ):
        for place, name in enumerate(others):
            gaps = (scores.loc[sigma, name] - scores.loc[sigma, leader]).dropna()
            heights = place + np.linspace(-0.25, 0.25, len(gaps) + 2)[1:-1]
            axes.plot(gaps, heights, ".", color=style[name]["color"], alpha=0.7)
        axes.axvline(0, color=style[leader]["color"])
        axes.set(title=f"σ = {sigma:g}", ylim=(len(others) - 0.5, -0.5))
        axes.set_yticks(range(len(others)), [label(run, name) for name in others])
    figure.supxlabel(
        f"PSNR minus that of {label(run, leader)} (dB), one dot for each image", fontsize=9
    )
    return figure


def tuning(run: Results) -> Figure | None:
    """How far each search's best so far lay under its final best, in the mean over the folds."""
    searches, style, metric = run.tuning(), looks(run), run.experiment["metric"]
    if searches.empty:
        return None
    floor, sigmas = run.margins()[metric] / 100 or 1e-6, sorted(searches.sigma.unique())
    height = max(3.3, 0.23 * searches.method.nunique() + 0.6)
    figure = Figure((10, height), layout="constrained")
    panels = figure.subplots(1, len(sigmas), squeeze=False, sharey=True)[0]
    for axes, sigma in zip(panels, sigmas, strict=True):
        for name, rows in searches[searches.sigma == sigma].groupby("method"):
            curves = pd.DataFrame(list(rows.curve)).replace([np.inf, -np.inf], np.nan).ffill(axis=1)
            gaps = curves.sub(curves.iloc[:, -1], axis=0).abs().mean().clip(lower=floor)
            look = style[name] | {"markersize": 3, "linewidth": 1}
            axes.plot([], [], **look)  # the legend's line is solid
            look |= {"label": None, "linestyle": "-" if rows.settled.all() else "--"}
            axes.plot(gaps.index + 1, gaps, **look)
        axes.axhline(run.margins()[metric], color="#999999", linestyle=":", label="margin")
        axes.set(title=f"σ = {sigma:g}", yscale="log", xlabel="settings tried")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)
    panels[0].set_ylabel(f"{METRICS[metric]} short of the search's last best")
    _legend(figure)
    return figure


def convergence(run: Results, curves: list[Curve]) -> Figure:
    """Relative change and PSNR by iteration. A ring marks where the method stops."""
    sigmas, style = sorted({curve.sigma for curve in curves}), looks(run)
    figure = Figure((max(2.6 * len(sigmas) + 1, 6), 5), layout="constrained")
    grid = figure.subplots(2, len(sigmas), squeeze=False, sharex=True)
    for curve in curves:
        upper, lower = grid[:, sigmas.index(curve.sigma)]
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
        upper.set_title(f"σ = {curve.sigma:g}")
        lower.set_xlabel("iteration")
    grid[0, 0].set_ylabel("‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖²")
    grid[1, 0].set_ylabel(AXES["psnr"])
    _legend(figure)
    return figure
