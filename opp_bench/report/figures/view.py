"""What a user asks of a plot, and the part of a run that the plot then shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, product
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from opp_bench.errors import InputError
from opp_bench.metrics.metric import Score
from opp_bench.report.figures import style
from opp_bench.report.figures.layout import Panels
from opp_bench.report.figures.lettering import typeset
from opp_bench.report.tables.request import Names, Request, inches
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

_DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (7, 1.2, 1, 1.2, 1, 1.2))]


class NothingToPlotError(InputError):
    """The run lacks the data for a plot. The report then leaves that plot out."""


@dataclass(frozen=True, kw_only=True)
class PlotRequest(Request):
    """The options of `Run.plot`, which documents them."""

    bars: str | None = None
    parameters: Names = None
    set: Mapping[str, Any] | None = None
    image: str | None = None
    against: str | None = None
    curves: Names = None
    dataset: Any = None


class Drawn(NamedTuple):
    """A finished figure, and one line that says what it shows."""

    figure: Figure
    caption: str

    def labelled(self) -> Figure:
        """Return the figure, with the caption as its `get_label()`."""
        self.figure.set_label(self.caption)
        return self.figure


class View:
    """The methods, levels and scores of a run that one plot shows, and how it draws them.

    Args:
        run: A finished run.
        request: The user's options.
        dpi: The figure's resolution as a PNG.
        has_caption: Whether the figure will be printed with its caption. If not, as in the report,
            it carries a title and notes itself.
    """

    def __init__(
        self, run: Results, request: PlotRequest, dpi: float = 300, has_caption: bool = True
    ) -> None:
        request.check([run])
        self.run, self.request, self.has_caption, self._dpi = run, request, has_caption, dpi
        self.rule, self.metric, _ = run.resolve(request.select, request.metric, "")
        self.width = inches("column" if request.width is None else request.width)
        self.methods, self.levels = request.columns(run, run.methods), request.levels(run)
        names = request.metrics(run, self.metric) if request.scores else [self.metric]
        self.scores = [run.scores[name] for name in names]
        if run.partial_scores:
            run.check_scored(run.selected(self.rule, self.metric, ""), names)
        self._looks = style.looks(run)
        # Markers and dashes tell the methods apart without colour.
        self._dashes = dict(zip((m for m in self.methods if m != NOISY), cycle(_DASHES)))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the methods and levels that are shown, with a column `level`."""
        table = self.run.levels.added(table)
        return table[table.method.isin(self.methods) & table.level.isin(self.levels)]

    def selected(self) -> pd.DataFrame:
        """Return the selected trials that are shown."""
        return self.shown(self.run.selected(self.rule, self.metric, ""))

    def called(self, method: str) -> str:
        """Return a method's label, for a caption."""
        # In the report the input keeps the one name that the tables give it.
        return "degraded" if method == NOISY and self.has_caption else self.run.label(method)

    def label(self, method: str) -> str:
        """Return a method's label, typeset."""
        return typeset(self.called(method), self.request.math)

    def axis_label(self, score: Score) -> str:
        """Return a score's name and unit, with an arrow towards better values."""
        unit = f" ({score.unit})" if score.unit else ""
        return typeset(f"{score.label}{unit} {score.arrow}", self.request.math)

    def look(self, method: str) -> dict[str, Any]:
        """Return a method's colour, marker and dashes, as keywords for `Axes.plot`."""
        own = self._looks[method]
        dashes = self._dashes.get(method, ":")
        return {"color": own["color"], "marker": own["marker"], "linestyle": dashes}

    def legend(self, methods: Any, **changes: Any) -> list[tuple[Any, str]]:
        """Return the legend's entries for these methods, with `changes` to their look."""
        present = set(methods)
        return [
            (Line2D([], [], **self.look(name) | changes), self.label(name))
            for name in self.methods
            if name in present
        ]

    def panels(self, count: int, **layout: Any) -> Panels:
        """Return `count` panels in a figure of the requested width. `layout` goes to `Panels`."""
        return Panels(count, self.width, self._dpi, **layout)

    def by_level(
        self, rows: Sequence[Any], levels: Any, **layout: Any
    ) -> tuple[Panels, list[tuple[Any, float, Any]]]:
        """Return panels for each of `rows` at each of `levels`, and (row, level, axes) of each.

        They are titled by their level, unless there is only one and the caption names it.
        """
        present = set(levels)
        shown = [level for level in self.levels if level in present]
        panels = self.panels(len(rows) * len(shown), group=len(shown), **layout)
        places = [(*key, axes) for key, axes in zip(product(rows, shown), panels.axes, strict=True)]
        for _, level, axes in places if len(shown) > 1 or not self.has_caption else ():
            axes.set_title(typeset(self.run.levels.title(level)))
        return panels, places

    def where(self, levels: Any) -> str:
        """Return the levels as text, for a caption."""
        return self.run.levels.listed(levels, 12)

    @property
    def selection(self) -> str:
        """A sentence on how the settings were chosen."""
        how = {
            "oracle": "for each image",
            "global": "on all images together",
            "cv": "by cross-validation",
        }[self.rule]
        score = self.run.scores[self.metric].label
        return f"Parameters were chosen {how}, by {score} ({self.rule} selection)."

    def drawn(
        self, panels: Panels, sentences: Sequence[str], legend: Any = (), note: str = ""
    ) -> Drawn:
        """Return the finished figure and its caption.

        `note` is what a reader needs in order to read the plot rightly. It is drawn in a figure
        that will have no caption.
        """
        marks = "".join(map(self.run.marks, self.methods))
        caption = " ".join(filter(None, sentences))
        labels = caption + "".join(label for _, label in legend)
        meanings = [
            f"{m}: {text}." for m, text in style.MARKS.items() if m in marks and m in labels
        ]
        figure = panels.finished(legend, note="" if self.has_caption else typeset(note))
        return Drawn(figure, " ".join([caption, *meanings]))
