"""Plots of a method's mean score against its parameters.

One parameter gives a curve. Two give a heat map, or dots if a search sampled their ranges.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from opp_bench.errors import InputError, check_choice
from opp_bench.metrics.metric import Score
from opp_bench.report.figures.lettering import text_points, typeset
from opp_bench.report.figures.style import SMALL_POINTS, log_axis
from opp_bench.report.figures.view import Drawn, NothingToPlotError, View
from opp_bench.report.tables.request import as_list
from opp_bench.runs.edges import edge_of
from opp_bench.runs.lookup import narrowed
from opp_bench.runs.selection import without_exact
from opp_bench.support.phrases import counted, joined_with_and, listed, setting_text, show

_WINNER = {"linestyle": "", "markersize": 8, "markeredgecolor": "black", "markeredgewidth": 1.1}
KEY = "A circle marks the best mean, and a red triangle a best mean on the grid's edge."

Points = list[tuple[dict[str, Any], float]]
"""Settings with their mean scores. They are ordered by the selecting score, the best last."""


def _mark(axes: Any, spot: Any, on_edge: bool) -> None:
    """Mark the best setting, as `KEY` describes."""
    face = {"marker": "^", "color": "#EE3311"} if on_edge else {"marker": "o", "fillstyle": "none"}
    axes.plot(*spot, **face, **_WINNER)


def _means(view: View, method: str) -> tuple[pd.DataFrame, str, str]:
    """Return the method's mean scores by level and setting, what they are over, and any warning.

    A setting that failed on some image is left out, since its mean would be of other images.
    """
    own = view.shown(view.run.distinct[view.run.distinct.method == method])
    rows = without_exact(own[own.status == "ok"])
    settings = (
        rows[list(view.run.scores)].replace(np.inf, np.nan).groupby([rows.level, rows.params])
    )
    sizes = settings.size()
    means = settings.mean()[sizes == sizes.groupby("level").transform("max")].reset_index()
    has_gaps = len(means) < len(own.groupby(["level", "params"]))
    gaps = "Settings that failed on some image are left out." * has_gaps
    return means, f"over {counted(rows.image.nunique(), 'image')}", gaps


def _behind_the_winners(view: View, method: str) -> tuple[pd.DataFrame, str, str]:
    """Return what `_means` does for a search: each setting's means minus its fold's winner's.

    Each fold tunes on different images, so only these differences can share a plot.
    """
    scores, found = view.run.scores, []
    signs = np.array([score.sign for score in scores.values()])
    for level in view.levels:
        for tried in view.run.searches.get((method, level), ()):
            merits = tried.gains[:, list(scores).index(view.metric)]
            if (finite := np.isfinite(merits)).any():
                behind = signs * (
                    tried.gains - tried.gains[np.where(finite, merits, -np.inf).argmax()]
                )
                found += [(level, tried.settings[i], *behind[i]) for i in np.flatnonzero(finite)]
    table = pd.DataFrame(found, columns=["level", "params", *scores])
    # A setting that several folds tried is shown where it did best.
    means = table.sort_values(view.metric, key=abs).drop_duplicates(["level", "params"])
    return means, "on the tuning images, less that of the fold's winner", ""


def _axes_and_others(view: View, method: str, fixed: Any) -> tuple[list[str], list[str]]:
    """Return the one or two parameters to show, and the others that vary too.

    By default they are the searched ranges, or else the two with the most values.
    """
    grid = view.run.experiment["methods"].get(method, {})
    searched = [name for name in grid if isinstance(grid[name], Mapping) and name not in fixed]
    lists = [n for n in grid if n not in (*searched, *fixed) and len(grid[n]) > 1]
    varied = [*searched, *sorted(lists, key=lambda name: -len(grid[name]))]
    if not varied:
        raise NothingToPlotError(
            f"The plot parameters-{method} needs several settings of that method. Run it with "
            "--set PARAM=V1,V2."
        )
    names = (searched or varied)[:2]
    if (asked := as_list(view.request.parameters)) is not None:
        names = [check_choice(name, varied, f"varied parameter of {method}") for name in asked]
        if not 1 <= len(set(names)) == len(names) <= 2:
            raise InputError(f"Name one or two different parameters, from: {', '.join(varied)}.")
    return names, [name for name in varied if name not in names]


def _left_out(view: View, grid: Any, others: list[str], is_search: bool) -> str:
    """Return a sentence on what was done with the parameters that vary but are not shown."""
    if not others:
        return ""
    if is_search:
        names = joined_with_and(others)
        return f"Not shown: {names}, which the search varied too. The best in each place is drawn."
    values = joined_with_and([f"{name} ({listed(grid[name], 6)})" for name in others])
    score, its = view.run.scores[view.metric].label, "its" if len(others) == 1 else "their"
    return f"Not shown: {values}. Each point has {its} best value there, by mean {score}."


def parameter_plot(view: View, method: str) -> Drawn:
    """Plot one method's mean scores against one or two of its parameters, at each level."""
    every = view.run.all_trials
    view.run.check_scored(every[every.method == method], [score.name for score in view.scores])
    run, grid = view.run, view.run.experiment["methods"].get(method, {})
    given = (view.request.set or {}).items()
    fixed = {check_choice(name, grid, f"parameter of {method}"): value for name, value in given}
    names, others = _axes_and_others(view, method, fixed)
    is_search = any(n == method and not t[0].is_whole_grid for (n, _), t in run.searches.items())
    means, over, gaps = (_behind_the_winners if is_search else _means)(view, method)
    if (means := means.dropna(subset=view.metric)).empty:
        raise NothingToPlotError(f"{method} has no result there. See its status in trials.csv.")
    means = narrowed(means, fixed, as_parameters=True)
    means = means.sort_values(view.metric, ascending=run.scores[view.metric].higher_is_better)
    has_range = any(isinstance(grid[name], Mapping) for name in names)
    panels, places = view.by_level(view.scores, means.level, narrowest=1.6)
    edges, has_bar_label = set(), len(places) == 1 or len(view.scores) > 1
    for score, level, axes in places:
        rows = means[means.level == level]
        points = list(zip(map(json.loads, rows.params), rows[score.name], strict=True))
        if len(names) == 1:
            look = view.look(method) | {"linestyle": "" if is_search or has_range else "-"}
            spots = _curve(axes, names[0], grid[names[0]], points, look)
            axes.set_ylabel(view.axis_label(score))
        else:
            draw = _dots if has_range else _heat_map
            spots, shading = draw(axes, names, grid, points, max(panels.panel_width - 0.3, 0.5))
            _colour_bar(view, axes, shading, score, has_bar_label)
            axes.set_ylabel(typeset(names[1]))
        merits = rows[view.metric].to_numpy()
        for best in np.flatnonzero(merits == 0) if is_search and not fixed else [len(points) - 1]:
            on_edge = any(edge_of(run.manifest, method, n, points[best][0][n]) for n in names)
            edges.add(on_edge)
            _mark(axes, spots[best], on_edge)
        axes.set_xlabel(typeset(names[0]))
    held = setting_text({name: json.loads(means.params.iloc[0])[name] for name in fixed})
    left_out = _left_out(view, grid, others, is_search)
    note = " ".join(filter(None, [held and f"With {held}.", left_out, gaps]))
    scores = joined_with_and([score.label for score in view.scores])
    winner = f"the best mean {run.scores[view.metric].label}" + " of a fold" * (
        is_search and not fixed
    )
    marks = {
        False: f"A circle marks {winner}.",
        True: f"A red triangle marks {winner}, where that is on the edge of what was tried.",
    }
    what = f"{view.called(method)} against {joined_with_and(names)} at {view.where(means.level)}"
    caption = [f"{what}: mean {scores} {over}.", note, *(marks[each] for each in sorted(edges))]
    shown = joined_with_and([view.axis_label(score) for score in view.scores])
    title = f"{view.label(method)}: mean {shown}" + f" {over}" * is_search
    is_plain = view.has_caption and not is_search and (len(names) == 1 or has_bar_label)
    # The note is drawn even beside a caption, since the picture misleads without it.
    figure = panels.finished(title="" if is_plain else title, note=typeset(note))
    return Drawn(figure, " ".join(filter(None, caption)))


def _colour_bar(view: View, axes: Any, shading: Any, score: Score, is_labelled: bool) -> None:
    """Add a colour bar on which better is brighter, also in grey."""
    shading.set_cmap("viridis" if score.higher_is_better else "viridis_r")
    inches_right = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
    beside = blended_transform_factory(inches_right, axes.transAxes)
    place = axes.inset_axes((0.04, 0, 0.07, 1), transform=beside)
    bar = axes.figure.colorbar(shading, cax=place, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]))
    bar.set_label(view.axis_label(score) if is_labelled else "")


def _is_logarithmic(spec: Any) -> bool:
    """Tell whether a range is declared logarithmic, or a list of values is spaced like one."""
    if isinstance(spec, Mapping):
        return "log" in spec
    gaps = np.diff(sorted(spec))
    return bool(min(spec) > 0 and gaps[-1] > 5 * gaps[0])


def _is_numeric(spec: Any) -> bool:
    """Tell whether a range or list holds only finite numbers, which have a place on an axis."""
    return isinstance(spec, Mapping) or all(
        isinstance(value, int | float) and math.isfinite(value) for value in spec
    )


def _places(axes: Any, which: str, name: str, spec: Any, points: Points) -> list[Any]:
    """Return where the points lie on the axis "x" or "y" of a parameter, and set its scale."""
    if not _is_numeric(spec):
        words = [typeset(show(value)) for value in spec]
        getattr(axes, f"set_{which}ticks")(range(len(words)), words)
        shown = [typeset(show(params[name])) for params, _ in points]
        return [words.index(word) if word in words else math.nan for word in shown]
    values = [params[name] for params, _ in points]
    if _is_logarithmic(spec):
        log_axis(axes, which, max(values) / min(values))
    return values


def _curve(axes: Any, name: str, spec: Any, points: Points, look: Any) -> list[Any]:
    """Draw the score against one parameter, and return each point's position."""
    x = _places(axes, "x", name, spec, points)
    scores = dict(zip(x, (score for _, score in points), strict=True))  # the best comes last
    look = look | {"marker": "."} | ({} if _is_numeric(spec) else {"linestyle": ""})
    axes.plot(*zip(*sorted(scores.items()), strict=True), **look)
    axes.margins(0.1)
    axes.grid()
    return [(place, score) for place, (_, score) in zip(x, points, strict=True)]


def _heat_map(axes: Any, names: list[str], grid: Any, points: Points, inches: float) -> Any:
    """Draw a grid of two parameters. Return each point's position, and the drawn image."""
    across, up = (sorted(grid[n]) if _is_numeric(grid[n]) else list(grid[n]) for n in names)
    scores, spots = np.full((len(up), len(across)), np.nan), list[tuple[float, float]]()
    for params, score in points:
        # Earlier releases stored an infinite value of the grid as null.
        if params[names[0]] not in across or params[names[1]] not in up:
            spots.append((math.nan, math.nan))
            continue
        x, y = across.index(params[names[0]]), up.index(params[names[1]])
        scores[y, x] = score
        spots.append((x, y))
    for values, axis in ((across, axes.xaxis), (up, axes.yaxis)):
        words = [f"{v:.3g}" if isinstance(v, float) else typeset(str(v)) for v in values]
        room = 72 * (inches if axis is axes.xaxis else 0.8)
        widest = max(text_points(word, SMALL_POINTS) for word in words) + 1.5
        turn = 90 if axis is axes.xaxis and widest * len(words) > room else 0
        places = range(0, len(words), math.ceil(len(words) * (SMALL_POINTS + 1) / room))
        axis.set_ticks(places, [words[place] for place in places], rotation=turn)
    return spots, axes.imshow(scores, origin="lower", aspect="auto", interpolation="none")


def _dots(axes: Any, names: list[str], grid: Any, points: Points, _: float) -> Any:
    """Draw searched settings of two parameters. Return each one's position, and the dots."""
    x, y = (_places(axes, w, n, grid[n], points) for w, n in zip("xy", names, strict=True))
    return list(zip(x, y, strict=True)), axes.scatter(x, y, c=[score for _, score in points], s=12)
