"""Drawing methods side by side: each picture with a marked crop, its enlargement and its scores."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, count, pairwise
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np

from opp_bench.imaging.arrays import Image
from opp_bench.metrics.ciede2000 import error_map
from opp_bench.report.figures.crops import Box, most_different, view_around
from opp_bench.report.figures.lettering import text_points, typeset, wrapped
from opp_bench.report.figures.sheet import Sheet
from opp_bench.report.figures.style import MARKS, Plot
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

_NARROWEST_INCHES, _AMPLE_INCHES = 0.62, 1.4
"""The least width of a picture, and the width beyond which a larger one is no better."""
_GAP_INCHES, _TEXT_INCHES, _PAGE_INCHES, _LEAST_DPI = 0.03, 0.3, 8, 300
_LABEL_POINTS, _SCORE_POINTS, _SMALLEST_POINTS = 7.5, 6.5, 6
_MARK = "#FFD500"


class Tile(NamedTuple):
    """One picture of the figure, with the typeset text under it."""

    label: str
    scores: list[str]
    image: Image


def score_texts(run: Results, values: Mapping[str, float]) -> list[str]:
    """Return the values of the run's first three scores, to print under a picture."""
    scores = list(run.shown().values())[:3]
    return [score.text(values.get(score.name, math.nan)) for score in scores]


def tiles_of(
    run: Results,
    clean: Image,
    results: Sequence[tuple[Any, Image, Mapping[str, float]]],
    has_math: bool = False,
) -> list[Tile]:
    """Return a tile for the clean image, and then one for each (trial, picture, scores)."""
    scores = list(run.shown().values())[:3]
    tiles = [Tile("clean", [typeset(score.label, has_math) for score in scores], clean)]
    for trial, image, values in results:
        label = "degraded" if trial.method == NOISY else run.label(trial.column)
        tiles.append(Tile(typeset(label, has_math), score_texts(run, values), image))
    return tiles


def telling_crop(tiles: Sequence[Tile], border: int = 0) -> Box:
    """Return the crop where the methods differ most; for one method, where it errs most."""
    restored = [tile.image for tile in tiles[2:]]
    return most_different(
        restored if len(restored) > 1 else [tiles[0].image, tiles[-1].image], border
    )


def _heat(share: Image) -> Image:
    return mpl.colormaps["inferno"](np.clip(share, 0, 1))[..., :3]


def _error_maps(tiles: Sequence[Tile], view: Box) -> tuple[list[Image], int]:
    """Return a CIEDE2000 heat map of each tile but the clean one, and the top of their scale.

    The top is the 99th percentile of the methods' errors, rounded up.
    """
    clean, *others = (np.ascontiguousarray(np.clip(view.of(t.image), 0, 1), float) for t in tiles)
    maps = [error_map(clean, image)[: view.height, : view.width] for image in others]
    top = max(math.ceil(np.percentile(maps[1:] or maps, 99)), 1)
    return [_heat(each / top) for each in maps], top


def _scale_bar(sheet: Sheet, place: Box, top: int) -> None:
    """Draw the heat maps' colour bar at `place`, where the clean image would have its map."""
    length, thickness = int(0.8 * place.width), max(round(sheet.dpi / 14), 1)
    left, y = place.x + (place.width - length) // 2, place.y + place.height // 2
    sheet.line("CIEDE2000", left + length / 2, y - round(sheet.dpi / 6), _SCORE_POINTS)
    sheet.picture(
        _heat(np.tile(np.linspace(0, 1, length), (thickness, 1))), left, y - thickness // 2, 1
    )
    sheet.line("0", left, y + thickness, _SCORE_POINTS, "left")
    sheet.line(f"≥ {top}", left + length, y + thickness, _SCORE_POINTS, "right")


def tile_rows(tiles: int, inches: float, tallness: float) -> list[int]:
    """Return the number of tiles in each row of a figure that is `inches` wide.

    It weighs small pictures against rows that are not full, and against the figure's height, most
    of all if it is taller than wide. `tallness` is the ratio of height to width of one tile's
    pictures.

    >>> tile_rows(5, 3.3, 1.7), tile_rows(6, 3.3, 1.3), tile_rows(11, 6.9, 1.3)
    ([5], [3, 3], [6, 5])
    >>> tile_rows(6, 6.9, 1.3)
    [6]
    """

    def cost(rows: int) -> tuple[bool, float]:
        columns = math.ceil(tiles / rows)
        cell, spare = inches / columns, rows * columns - tiles
        excess = rows * (cell * tallness + _TEXT_INCHES) / min(inches, _PAGE_INCHES)
        smallness = -math.log(min(cell, _AMPLE_INCHES))
        height = excess / 2 + 2 * math.log(max(excess, 1))
        return cell < _NARROWEST_INCHES, smallness + 4 * spare / tiles + height

    return [len(row) for row in np.array_split(range(tiles), min(range(1, tiles + 1), key=cost))]


def _fitting(lines: Sequence[str], size: float, room: float) -> float:
    """Return the largest font size up to `size` at which all lines fit in `room` points."""
    return size * min([1, *(room / text_points(line, size) for line in lines if line)])


def _score_lines(tiles: Sequence[Tile], room: float) -> tuple[list[list[str]], float]:
    """Return each tile's scores and their font size: on one line if that is legible."""
    lines = [["/".join(tile.scores)] for tile in tiles]
    if _fitting([line for (line,) in lines], _SCORE_POINTS, room) < _SMALLEST_POINTS:
        lines = [tile.scores for tile in tiles]
    return lines, _fitting([line for each in lines for line in each], _SCORE_POINTS, room)


def comparison(tiles: Sequence[Tile], crop: Box, inches: float, errors: bool = False) -> Plot:
    """Return the figure. Every picture is enlarged by a whole factor, so none is resampled.

    Args:
        tiles: The clean image, then the degraded one, then the methods' results.
        crop: The part to mark and enlarge.
        inches: The figure's width.
        errors: Add a map of CIEDE2000 under each picture.
    """
    view = view_around(crop, tiles[0].image.shape)
    pixels = max(view.width, 2 * crop.width)
    tallness = (1 + errors) * view.height / pixels + min(crop.height / crop.width, 1)
    rows = tile_rows(len(tiles), inches, tallness)
    columns = rows[0]
    # Lengths are in dots of the figure. A pixel takes `scale` of them, or `zoom` in the crop.
    scale = math.ceil(_LEAST_DPI * inches / columns / pixels)
    cell = scale * pixels
    gap = math.ceil(cell * columns / inches * _GAP_INCHES)
    zoom = max(min(cell // crop.width, scale * max(view[2:]) // crop.height), 2 * scale)
    sheet = Sheet(columns * (cell + gap), inches)
    room = 72 * cell / sheet.dpi
    scores, size = _score_lines(tiles, room)
    words = [word for tile in tiles for word in tile.label.split() if "$" not in word]
    label_size = max(_fitting(words, _LABEL_POINTS, room), _SMALLEST_POINTS)
    labels = [wrapped(tile.label, label_size, room) for tile in tiles]
    maps, top = _error_maps(tiles, view) if errors else ([], 0)

    def whole(image: Image, middle: int, y: int) -> int:
        """Draw a picture with the crop marked, and return the y below it."""
        box = sheet.picture(image, middle - scale * view.width // 2, y, scale)
        corner = box.x + scale * (crop.x - view.x), y + scale * (crop.y - view.y)
        sheet.frame(Box(*corner, scale * crop.width, scale * crop.height), _MARK)
        return y + box.height + gap

    def draw(index: int, middle: int, y: int, label_lines: int) -> int:
        """Draw a tile, and return the y below it."""
        image = tiles[index].image
        y = whole(view.of(image), middle, y)
        y += sheet.picture(crop.of(image), middle - zoom * crop.width // 2, y, zoom).height + gap
        if errors and index:
            y = whole(maps[index - 1], middle, y)
        elif errors:
            _scale_bar(sheet, Box(middle - cell // 2, y, cell, scale * view.height), top)
            y += scale * view.height + gap
        below = y + label_lines * sheet.line_height(label_size)
        for line in labels[index]:  # only a long formula needs a smaller size
            y = sheet.line(line, middle, y, _fitting([line], label_size, room))
        for line in scores[index]:
            below = sheet.line(line, middle, below, size)
        return below

    bottom = 0
    for first, end in pairwise([0, *accumulate(rows)]):
        left = (columns - (end - first)) * (cell + gap) // 2  # a shorter row is centred
        middles = count(left + gap // 2 + cell // 2, cell + gap)
        height, y = max(map(len, labels[first:end])), bottom + gap
        bottom = max(draw(index, next(middles), y, height) for index in range(first, end))
    notes = [f"{m} {text}" for m, text in MARKS.items() if any(m in t.label for t in tiles)]
    if view[2:] != tiles[0].image.shape[1::-1]:
        notes.append(f"{view.width}×{view.height} pixels are shown; the scores are of the whole")
    for line in wrapped("; ".join(notes), _SCORE_POINTS, 70 * inches):  # 72 points, less a margin
        bottom = sheet.line(line, gap, bottom, _SCORE_POINTS, "left")
    return sheet.figure(bottom + gap)
