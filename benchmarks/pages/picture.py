"""The leaderboard's picture: quality against time for each task, by family."""

import hashlib

import pandas as pd
import PIL.Image
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from benchmarks.pages.families import FAMILIES, FAMILY_OF, HEADLINE
from benchmarks.pages.stored import column_run, load, means, median_seconds, title
from benchmarks.publish import ROOT
from opp_bench.runs.selection import NOISY

PATH = ROOT / "docs" / "images" / "leaderboard.png"
_COLOURS = ["#999999", "#56B4E9", "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC3399", "#000000"]
_LOOKS = dict(zip(FAMILIES, zip(_COLOURS, "xovs^DP*", strict=True), strict=True))
_NEAR = 5
"""A name that is further from its marker than this, in points, gets a line to it."""
_PLACES = [
    (x * far, y * far)
    for far in (_NEAR, 11, 18)
    for x, y in [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]
]
"""The offsets in points at which a name may stand beside its marker, the best first."""


def _points(board: str, head: str) -> pd.DataFrame:
    name = column_run(board, head)
    points = pd.DataFrame({"score": means(name)[head].drop(NOISY)})
    points["seconds"] = median_seconds(name, head)
    points["label"] = [method + load(name).marks(method) for method in points.index]
    return points.assign(family=points.index.map(FAMILY_OF))


def _name(axes: Axes, points: pd.DataFrame) -> None:
    """Name the best method of each family, and `tv` and `opp11`, where the text overlaps least."""
    spots = axes.transData.transform(points[["seconds", "score"]].to_numpy())
    taken = [Bbox([spot - 7, spot + 7]) for spot in spots]
    named = dict.fromkeys([*points.groupby("family").score.idxmax(), "tv", "opp11"])
    for point in points.loc[list(named)].sort_values("score", ascending=False).itertuples():
        tried: list[tuple[int, int, Annotation, Bbox]] = []
        for x, y in _PLACES:
            text = axes.annotate(
                point.label,
                (point.seconds, point.score),
                (x, y),
                textcoords="offset points",
                ha=["center", "left", "right"][(x > 0) - (x < 0)],
                va=["center", "bottom", "top"][(y > 0) - (y < 0)],
                color=_LOOKS[point.family][0],
                fontsize=8,
            )
            box = text.get_window_extent().padded(1)
            is_outside = not all(axes.bbox.contains(*corner) for corner in box.corners())
            tried.append((3 * is_outside + box.count_overlaps(taken), len(tried), text, box))
        (*_, chosen, box), *others = sorted(tried, key=lambda each: each[:2])
        if max(map(abs, chosen.xyann)) > _NEAR:
            line = {"arrowstyle": "-", "color": chosen.get_color(), "lw": 0.6, "shrinkA": 0}
            axes.annotate("", chosen.xy, chosen.xyann, textcoords="offset points", arrowprops=line)
        taken += [box] * 5  # overlapping a name counts five times as much as a marker
        for _, _, text, _ in others:
            text.remove()


def _figure(panels: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure((10.5, 6), dpi=150, layout="constrained")
    grid = figure.subplots(2, 3).ravel()
    for axes, (heading, points) in zip(grid, panels.items(), strict=True):
        for family, own in points.groupby("family"):
            colour, marker = _LOOKS[str(family)]
            axes.scatter(own.seconds, own.score, 50 if marker in "*P" else 22, colour, marker)
        axes.set_xscale("log")
        axes.margins(0.16, 0.12)
        axes.set_title(heading, fontsize=10, loc="left")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=8)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("Mean PSNR on held-out images, dB", fontsize=10)
    figure.supxlabel("Seconds for one image on one core", fontsize=10)
    keys = [Line2D([], [], color=c, marker=m, ls="", label=f) for f, (c, m) in _LOOKS.items()]
    figure.legend(
        handles=keys,
        loc="outside upper center",
        ncols=8,
        frameon=False,
        fontsize=9,
        handletextpad=0.1,
        columnspacing=1,
    )
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes, points in zip(grid, panels.values(), strict=True):
        _name(axes, points)
    return figure


def _drawn_from() -> str | None:
    if not PATH.exists():
        return None
    with PIL.Image.open(PATH) as image:
        return image.info.get("Comment")


def draw() -> None:
    """Print the picture's link, and draw it again if its points have changed.

    The link comes with a digest of the points, so a check of the pages finds an outdated picture.
    """
    panels = {title(board, head): _points(board, head) for board, head in HEADLINE.items()}
    text = "".join(name + each.to_csv(float_format="%.3f") for name, each in panels.items())
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    if _drawn_from() != digest:
        _figure(panels).savefig(PATH, metadata={"Comment": digest})
    print(f"<!-- The points have the digest {digest}. -->\n")
    print(f"![Quality against time for six tasks, by family](images/{PATH.name})\n")
