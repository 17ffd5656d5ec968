"""Arranging a plot's panels, title, legend and note in a figure of an exact width.

The height follows from the content, which matplotlib's own layout engines cannot do. Lengths are
in inches.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator

from opp_bench.report.figures.lettering import text_points, wrapped
from opp_bench.report.figures.style import SMALL_POINTS, TEXT_POINTS, Plot

_NARROWEST, _MOST_IN_A_ROW = 1.5, 4
_LOWEST, _USUAL, _ASPECT = 0.8, (1.25, 2.1), 0.58
_TALLEST = 1.1
"""The ratio of height to width beyond which a figure's panels are made lower."""
_LABELS = 0.4
"""The usual room that an axis's numbers and label take."""
_EDGE, _GAP = 0.02, 0.07
_HANDLE, _SPACING = 2.6, 1.0
"""The length of a legend's sample lines, and the space between its columns, in font sizes."""


def row_lengths(count: int, most: int, group: int = 1) -> list[int]:
    """Return how many of `count` panels stand in each row, with at most `most` in one.

    Each `group` of panels gets a row of its own if it fits. Otherwise the rows are as equal as
    possible.

    >>> row_lengths(5, 2), row_lengths(5, 4), row_lengths(6, 4, group=2)
    ([2, 2, 1], [3, 2], [2, 2, 2])
    """
    if 1 < group <= most < count and count % group == 0:
        return [group] * (count // group)
    return [len(row) for row in np.array_split(np.arange(count), -(-count // most))]


class Panels:
    """The axes of one figure. Draw in `axes`, and then call `finished`.

    Every row fills the width, so that no count of panels leaves an empty slot.

    Args:
        count: The number of panels.
        width: The figure's width.
        dpi: Its resolution as a PNG.
        group: The number of consecutive panels that belong in one row.
        height: The height of a panel, if it is not to follow from its width.
        narrowest: The least width of a panel with its labels.
    """

    def __init__(
        self,
        count: int,
        width: float,
        dpi: float = 150,
        *,
        group: int = 1,
        height: float | None = None,
        narrowest: float = _NARROWEST,
    ) -> None:
        lengths = row_lengths(count, min(max(int(width / narrowest), 1), _MOST_IN_A_ROW), group)
        self.width, self.panel_width = width, width / lengths[0] - _LABELS
        usual = float(np.clip(_ASPECT * width / lengths[0], *_USUAL))
        self._height = height or max(min(usual, _TALLEST * width / len(lengths) - _LABELS), _LOWEST)
        # A canvas rounds its size down to whole pixels.
        self.figure = Plot((width + 1e-6, self._height), dpi=dpi)
        self.figure.set_layout_engine("none")
        place = (0, 0, self.panel_width / width, 1)
        self.axes: list[Any] = [self.figure.add_axes(place) for _ in range(count)]
        self._rows = [self.axes[a:b] for a, b in pairwise([0, *np.cumsum(lengths)])]
        for axes in self.axes:
            # Ticks that do not depend on a panel's size let its margins be measured once.
            for axis, ticks in (
                (axes.xaxis, 2.2 * self.panel_width),
                (axes.yaxis, 3 * self._height),
            ):
                axis.set_major_locator(MaxNLocator(min(int(ticks) + 2, 7), steps=[1, 2, 5, 10]))

    def is_first_in_row(self, axes: Any) -> bool:
        return any(row[0] is axes for row in self._rows)

    def _tidy_labels(self) -> None:
        """Remove the axis labels that only repeat a neighbour's, and break long ones into lines."""
        is_one_x = len({axes.get_xlabel() for axes in self.axes}) == 1
        for row in self._rows:
            upward = [axes.get_ylabel() for axes in row]
            room = self.width / len(row) - _LABELS
            for axes, own, left in zip(row, upward, ["", *upward], strict=False):
                across = "" if is_one_x and row is not self._rows[-1] else axes.get_xlabel()
                axes.set_ylabel(_lines("" if own == left else own, self._height + 0.2))
                axes.set_xlabel(_lines(across, room))
                axes.set_title(_lines(axes.get_title(), room), y=1)  # a given y is faster

    def _legend(self, entries: Sequence[tuple[Any, str]]) -> Any:
        """Add a legend with the fewest rows that fit the width."""
        sample = (_HANDLE + 0.5 + _SPACING) * TEXT_POINTS
        labels = [_lines(label, self.width - sample / 72) for _, label in entries]
        widths = [max(text_points(x, TEXT_POINTS) for x in t.split("\n")) + sample for t in labels]
        for rows in range(1, len(labels) + 1):
            columns = np.array_split(widths, -(-len(labels) // rows))
            if sum(map(max, columns)) <= 72 * (self.width - 2 * _EDGE):
                break
        spacing = {"handlelength": _HANDLE, "handletextpad": 0.5, "columnspacing": _SPACING}
        tight: dict[str, Any] = spacing | {"borderpad": 0, "borderaxespad": 0, "labelspacing": 0.3}
        handles = [handle for handle, _ in entries]
        # Matplotlib 3.9 drops an entry whose label starts with _, so the labels are set afterwards.
        blank = [" "] * len(labels)
        legend = self.figure.legend(handles, blank, loc="upper center", ncols=len(columns), **tight)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        return legend

    def _margins(self, axes: Any, renderer: Any) -> Any:
        """Return the room that a panel's labels take on its left, bottom, right and top."""
        outer = axes.get_tightbbox(renderer, bbox_extra_artists=axes.child_axes)
        return (outer.extents - axes.bbox.extents) * [-1, -1, 1, 1] / self.figure.dpi

    def _boxes(self, top: float, renderer: Any) -> tuple[list[tuple[float, float, float]], float]:
        """Return each panel's left edge, top edge and width, and the depth below the last row."""
        margins = [np.array([self._margins(axes, renderer) for axes in row]) for row in self._rows]
        first, last = max(m[0, 0] for m in margins), max(m[-1, 2] for m in margins)
        boxes = []
        for own in margins:
            alike = np.max([m for m in margins if len(m) == len(own)], axis=0)
            gaps = alike[:-1, 2] + alike[1:, 0] + _GAP
            width = max((self.width - 2 * _EDGE - first - last - gaps.sum()) / len(own), 0.1)
            top += own[:, 3].max()
            boxes += [(x, top, width) for x in np.cumsum([_EDGE + first, *(gaps + width)])]
            top += self._height + own[:, 1].max() + _GAP
        return boxes, top

    def finished(
        self, legend: Sequence[tuple[Any, str]] = (), title: str = "", note: str = ""
    ) -> Plot:
        """Return the figure, with the title above the panels and the legend and note beneath.

        `legend` holds pairs of a drawn line and its label. All text is typeset already.
        """
        figure, inner = self.figure, self.width - 2 * _GAP
        renderer = FigureCanvasAgg(figure).get_renderer()
        self._tidy_labels()

        def tall(artist: Any) -> float:
            return artist.get_window_extent(renderer).height / figure.dpi + _GAP

        depth, texts = _EDGE, []
        if title:
            texts.append((figure.text(0.5, 0, _lines(title, inner), ha="center", va="top"), depth))
            depth += tall(texts[-1][0])
        boxes, depth = self._boxes(depth, renderer)
        if legend:
            key, key_depth = self._legend(legend), depth
            depth += tall(key)
        if note:
            look: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": SMALL_POINTS}
            texts.append((figure.text(0.5, 0, _lines(note, inner, SMALL_POINTS), **look), depth))
            depth += tall(texts[-1][0])
        figure.set_figheight(total := depth - _GAP + 2 * _EDGE)
        for axes, (left, top, width) in zip(self.axes, boxes, strict=True):
            bottom = 1 - (top + self._height) / total
            axes.set_position((left / self.width, bottom, width / self.width, self._height / total))
        for text, top in texts:
            text.set_y(1 - top / total)
        if legend:
            key.set_bbox_to_anchor((0.5, 1 - key_depth / total))
        return figure


def _lines(text: str, inches: float, size: float = TEXT_POINTS) -> str:
    return "\n".join(wrapped(text, size, 72 * inches))
