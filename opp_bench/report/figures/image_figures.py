"""The report's figures that show images, and not plots of scores."""

from collections.abc import Container
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import colourfulness, from_opponent
from opp_bench.report.figures.comparison import comparison, score_texts, telling_crop, tiles_of
from opp_bench.report.figures.examples import Example
from opp_bench.report.figures.style import label
from opp_bench.report.tables.request import inches
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.support import escaping

_PANEL_INCHES, _CAPTION_INCHES = 2.0, 0.36
_PAGE = inches("page")


def _grid(rows: int, columns: int, shape: tuple[int, ...]) -> Figure:
    """Return a figure whose `axes`, row by row, suit pictures of one shape.

    The axes are placed by hand, which is tighter and quicker here than matplotlib's layout engine.
    """
    tall = _PANEL_INCHES * min(max(shape[0] / shape[1], 0.3), 2)
    step, height = _PANEL_INCHES + 0.06, rows * (tall + _CAPTION_INCHES + 0.04)
    width = columns * step
    figure = Figure((width, height))
    for row, column in np.ndindex(rows, columns):
        left, bottom = (column * step + 0.03) / width, 1 - (row + 1) / rows + 0.02 / height
        figure.add_axes((left, bottom, _PANEL_INCHES / width, tall / height)).set_axis_off()
    return figure


def _show(axes: Any, image: Image, title: str) -> None:
    axes.imshow(np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8), interpolation="none")
    axes.set_title(title, fontsize=8.5, pad=3)
    axes.set_axis_off()


def _caption(run: Results, trial: Any) -> str:
    """Return two lines for a trial's picture: its method or level, and its scores."""
    scores = " / ".join(score_texts(run, run.trials.loc[trial.Index]))
    case = escaping.plot(run.levels.title(trial.level))
    name = label(run, trial.column)
    if trial.method == NOISY:
        name = case if "variant" in run.trials else f"degraded, {case}"
    return f"{name}\n{scores}"


def all_methods(
    run: Results, example: Example, only: Container[str] | None = None, width: float = _PAGE
) -> Figure:
    """Draw every method, or `only` some, on one image, with the crop in which they differ most."""
    results = [
        (trial, image, run.trials.loc[trial.Index])
        for trial, image in example.results
        if only is None or trial.method == NOISY or trial.method in only
    ]
    tiles = tiles_of(run, example.clean, results)
    return comparison(tiles, telling_crop(tiles), min(width, _PAGE))


def across_sigmas(run: Results, examples: list[Example]) -> Figure:
    """Draw one image with a row for each level: the degraded input, and the four best by PSNR."""
    scores: dict[str, float] = {}
    for trial in (trial for example in examples for trial, _ in example.results):
        scores[trial.column] = scores.get(trial.column, 0) + trial.psnr
    names = [NOISY, *sorted(scores.keys() - {NOISY}, key=lambda name: (-scores[name], name))[:4]]
    figure = _grid(len(examples), len(names), examples[0].clean.shape)
    for row, example in enumerate(examples):
        for trial, image in example.results:
            if trial.column in names:
                axes = figure.axes[row * len(names) + names.index(trial.column)]
                _show(axes, image, _caption(run, trial))
    return figure


def colourfulness_of(image: Image, width: float = 8) -> Figure:
    """Draw an image beside its colourfulness γ = (R − G)² + (G − B)² + (B − R)²."""
    height = 0.5 + 0.44 * width * min(image.shape[0] / image.shape[1], 1.5)
    figure = Figure((width, height), layout="constrained")
    left, right = figure.subplots(1, 2)
    _show(left, image, "image")
    figure.colorbar(right.imshow(colourfulness(image), cmap="magma", vmin=0), ax=right, shrink=0.8)
    right.set_title("colourfulness γ", fontsize=8.5, pad=3)
    right.set_axis_off()
    return figure


def equiluminant_discs(width: float = 10) -> Figure:
    """Draw discs of equal lightness, clipped to the RGB cube, above their colourfulness."""
    figure = Figure((width, 0.3 + 0.37 * width), layout="constrained")
    grid = figure.subplots(2, 5)
    o2, o3 = np.mgrid[0.6:-0.6:201j, -0.6:0.6:201j]
    inside = np.hypot(o2, o3) <= 0.6
    for (upper, lower), grey in zip(grid.T, (0.1, 0.3, 0.5, 0.7, 0.9), strict=True):
        disc = np.clip(from_opponent(np.dstack([np.full_like(o2, grey * 3**0.5), o2, o3])), 0, 1)
        _show(upper, np.where(inside[..., None], disc, 1), "intensity " * (width > 5) + str(grey))
        shading = lower.imshow(
            np.where(inside, colourfulness(disc), np.nan), cmap="magma", vmin=0, vmax=1.08
        )
        lower.set_axis_off()
    figure.colorbar(shading, ax=grid[1], label="colourfulness γ", pad=0.01)
    return figure
