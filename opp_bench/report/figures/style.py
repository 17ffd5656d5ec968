"""The look that all figures share, helpers for their axes, and encoding them as files."""

import io
import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from opp_bench.report.declared import declared
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY
from opp_bench.runs.stored_run import ELSEWHERE, TRAINED
from opp_bench.support import escaping

TEXT_POINTS, SMALL_POINTS = 8, 7
"""The font sizes of labels, and of numbers and notes."""
MARKS = {TRAINED: "trained on images of this set", ELSEWHERE: "made elsewhere"}
# For methods that declare no style. Most are Paul Tol's, which suit colour-blind readers.
_SPARE_COLOURS = ["#000000", "#CC3311", "#33BBEE", "#EE7733", "#555577", "#EE3377", "#009988"]
_SPARE_MARKERS = "os^vP*Xph<>dD+123"
_FONTS = [
    "DejaVu Sans",
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Microsoft YaHei",
]
_SCREEN_DPI, _LEAST_PIXELS = 110, 480
_SETTINGS = {
    **dict.fromkeys(["font.size", "axes.titlesize", "axes.labelsize"], TEXT_POINTS),
    "legend.fontsize": TEXT_POINTS,
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], SMALL_POINTS),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size", "axes.labelpad"], 2.5),
    **dict.fromkeys(["xtick.major.pad", "ytick.major.pad"], 2),
    **dict.fromkeys(["axes.linewidth", "xtick.major.width", "ytick.major.width"], 0.6),
    "axes.titlepad": 4,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "text.parse_math": True,
    "text.hinting": "no_hinting",  # text is then as wide in a PNG as it was measured
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "savefig.bbox": "standard",
}


def looks(run: Results) -> dict[str, dict[str, Any]]:
    """Return each method's colour, marker and label, as keywords for `Axes.plot`.

    A method has the style that it declares, unless an earlier one has that marker, as when one
    method is in the run under several names. It then gets a colour and a marker that are free.
    """
    own: dict[str, tuple[str, str]] = {NOISY: ("#999999", "x")}
    for name in run.methods:
        colour, _, marker = (declared(run, name, "style") or "").partition(" ")
        if marker and marker not in [taken for _, taken in own.values()]:
            own[name] = colour, marker
    for name in (name for name in run.methods if name not in own):
        colours, markers = (Counter(each) for each in zip(*own.values(), strict=True))
        own[name] = (
            min(_SPARE_COLOURS, key=colours.__getitem__),
            min(_SPARE_MARKERS, key=markers.__getitem__),
        )
    return {
        name: {"color": own[name][0], "marker": own[name][1], "label": label(run, name)}
        for name in run.methods
    }


def label(run: Results, name: str) -> str:
    """Return a method's label, escaped so that matplotlib prints it as it is."""
    return escaping.plot(run.label(name))


@contextmanager
def house_style() -> Iterator[None]:
    """Apply our fonts and settings of matplotlib within the block."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    installed = set(font_manager.get_font_names())
    settings: Any = _SETTINGS | {"font.family": [font for font in _FONTS if font in installed]}
    with mpl.rc_context(settings), warnings.catch_warnings(action="ignore"):  # missing glyphs
        yield


class Plot(Figure):
    """A figure that keeps our style when it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with house_style():
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        width = max(round(self.get_figwidth() * _SCREEN_DPI), _LEAST_PIXELS)
        return encoded(self, "png"), {"width": width}


def encoded(figure: Figure, format: str) -> bytes:
    """Return the figure as a `png` or `pdf` file. A PNG has at least 150 dpi."""
    png = {"dpi": max(figure.dpi, 150), "pil_kwargs": {"compress_level": 3}}
    options: Any = png if format == "png" else {"metadata": {"CreationDate": None}}
    figure.savefig(buffer := io.BytesIO(), format=format, **options)
    return buffer.getvalue()


def short_number(value: float, _: object = None) -> str:
    """Return the text of a tick on a logarithmic axis: a plain number, or a power of ten."""
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return f"{value:g}"
    digits, _, power = f"{value:.0e}".partition("e")
    return ("$" if digits == "1" else rf"${digits}\cdot") + f"10^{{{int(power)}}}$"


def power_of_ten(value: float, _: object = None) -> str:
    """Return the text of a tick that is at 0 or at a power of ten."""
    return f"$10^{{{round(math.log10(value))}}}$" if value > 0 else "0"


def log_axis(axes: Any, which: str, span: float = math.inf) -> None:
    """Make the axis "x" or "y" logarithmic. `span` is the ratio of its largest value to its least.

    A short axis gets numbers between the powers of ten too.
    """
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    steps = [1] if span >= 100 else [1, 3] if span >= 12 else [1, 2, 5]
    axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(short_number)


def whole_decades(limits: Iterable[float]) -> tuple[float, float]:
    """Return the nearest powers of ten that enclose these limits."""
    powers = np.log10(list(limits))
    return 10.0 ** np.floor(powers.min()), 10.0 ** np.ceil(powers.max())


def same_range(panels: Sequence[Any]) -> None:
    """Give these logarithmic y axes one range, of whole decades, and write its ticks as powers."""
    limits = [y for axes in panels if axes.lines for y in axes.get_ylim()]
    for axes in panels if limits else ():
        axes.set_ylim(whole_decades(limits))
        if min(limits) < 1e-3:
            axes.yaxis.set_major_formatter(power_of_ten)


def time_axis(axes: Any, title: str) -> None:
    """Make the x axis logarithmic, and extend it to whole decades."""
    log_axis(axes, "x")
    axes.set(xlabel=title, xlim=whole_decades(axes.get_xlim()))
    axes.grid()
