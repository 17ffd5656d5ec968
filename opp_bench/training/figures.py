"""The pictures of a training: its curves, and the filters in its energy."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from opp_bench.energy.language.filters import LARGEST_SIDE, Filters, Stencil
from opp_bench.energy.language.guided_maps import GuidedMap
from opp_bench.energy.language.shrink import Shrink
from opp_bench.energy.language.terms import Regularizer
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.sample_images import affine_scene
from opp_bench.plugins.weights import Weights
from opp_bench.problems.linear_map import LinearMap, factors_of
from opp_bench.report.figures.layout import Panels
from opp_bench.report.figures.style import Plot, encoded, house_style
from opp_bench.support import escaping
from opp_bench.support.phrases import counted
from opp_bench.training.plan import Plan
from opp_bench.training.state import State

_IN_A_ROW, _MOST_FILTERS = 12, 192


def curves(plan: Plan, state: State) -> bytes:
    """Return a PNG of the validation scores, and of how the solves converged, against the step."""
    rows = pd.DataFrame(state.rows)
    with house_style():
        panels = Panels(4, 9, narrowest=4)
        scores, gains, iterations, failures = panels.axes
        best = rows.iloc[state.best_row]
        scores.plot(rows.step, rows["training score"], ".", color="0.7", label="training patches")
        scores.plot(rows.step, rows.score, "k-", label="validation")
        scores.plot(best.step, best.score, "k*", markersize=10, label="the weights kept")
        for kind in plan.kinds:
            own = rows[f"score {kind.name}"]
            gains.plot(rows.step, own - own.iloc[0], label=escaping.plot(kind.name))
        iterations.plot(rows.step, rows.iterations, "k-")
        failures.plot(rows.step, 100 * rows.unconverged, "k-")
        failures.plot(rows.step, 100 * rows.skipped, ".", color="0.7")
        scores.set_title("PSNR (dB)")
        gains.set_title("Validation gain of each problem (dB)")
        iterations.set(title="Mean iterations of a solve", xlabel="Step", ylim=(0, None))
        top = 110 * max(rows.unconverged.max(), rows.skipped.max(), 0.05)
        failures.set(title="Unconverged or failed (%)", xlabel="Step", ylim=(-top / 20, top))
        for axes in panels.axes:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        legend = [(line, line.get_label()) for line in [*scores.lines, *gains.lines]]
        return encoded(panels.finished(legend), "png")


def _impulse_responses(maps: list[LinearMap]) -> Image:
    """Return the filters of a chain of maps as filters × rows × columns × RGB, without margins."""
    middle, responses = LARGEST_SIDE, []
    for channel in range(3):
        impulse = np.zeros((2 * middle + 1, 2 * middle + 1, 3), np.float32)
        impulse[middle, middle, channel] = 1
        response = reduce(lambda x, each: each.apply(x), maps, impulse)
        responses.append(np.moveaxis(response, -1, -3).reshape(-1, *response.shape[-3:-1]))
    taps = np.stack(responses, axis=-1)[:, ::-1, ::-1]
    _, rows, columns, _ = np.nonzero(taps)
    if not rows.size:
        return taps[:, :1, :1]
    return taps[:, rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def banks_of(energy: Regularizer) -> Iterator[tuple[Image, int]]:
    """Yield each distinct `Filters` or `Stencil` of an energy, and how often its input is halved.

    The taps are those on R, G and B. A stencil's are grey, since it treats all channels alike.
    """
    seen: set[tuple[bytes, int]] = set()
    for term in energy.terms:
        maps = list(factors_of(term.operator))[::-1]  # in the order of their application
        ends = [i for i, each in enumerate(maps) if isinstance(each, Filters | Stencil)]
        chain = maps[: ends[0] + 1] if ends else []
        # These other maps differ from pixel to pixel, or may need an image of their own size.
        if not chain or any(isinstance(m, GuidedMap) or type(m) is LinearMap for m in chain):
            continue
        halvings = sum(isinstance(each, Shrink) for each in chain)
        chain = [each for each in chain if not isinstance(each, Shrink)]
        if isinstance(chain[-1], Stencil):
            taps = _impulse_responses(chain[-1:])[::3, ..., :1].repeat(3, axis=-1)
        else:
            taps = _impulse_responses(chain)
        if (key := (taps.tobytes(), halvings)) not in seen:
            seen.add(key)
            yield taps, halvings


def _sheet(taps: Image) -> Image:
    """Return the filters side by side on white. In each, grey is 0 and the largest tap is full."""
    taps = taps[:_MOST_FILTERS]
    peaks = np.abs(taps).max(axis=(1, 2, 3), keepdims=True)
    tiles = 0.5 + 0.5 * taps / np.where(peaks > 0, peaks, 1)
    margins = [(0, -len(taps) % _IN_A_ROW), (0, 1), (0, 1), (0, 0)]
    tiles = np.pad(tiles, margins, constant_values=1)
    return np.vstack([np.hstack([*row]) for row in np.split(tiles, len(tiles) // _IN_A_ROW)])


def filters(plan: Plan, weights: Weights) -> bytes | None:
    """Return a PNG of the filters in the trained energy, or None if it has none."""
    height, width = plan.recipe.patch
    example = plan.kinds[0].example(affine_scene(max(height, width))[:height, :width], 0.5, 0, 0)
    energy = plan.method.energy_for(example.problem, plan.arguments | weights.values)
    if not (banks := list(banks_of(energy))):
        return None
    sheets = [_sheet(taps) for taps, _ in banks]
    heights = [8 * each.shape[0] / each.shape[1] for each in sheets]
    with house_style():
        figure = Plot((8.2, sum(heights) + 0.35 * len(sheets) + 0.3), layout="constrained")
        every = figure.subplots(len(sheets), squeeze=False, height_ratios=heights).flat
        for axes, (taps, halvings), sheet in zip(every, banks, sheets, strict=True):
            axes.imshow(sheet.clip(0, 1), interpolation="nearest")
            shown = f"; the first {_MOST_FILTERS}" * (len(taps) > _MOST_FILTERS)
            size = f"{taps.shape[1]}×{taps.shape[2]} taps"
            size += f", on the image at 1/{2**halvings} of its size" * bool(halvings)
            axes.set_title(f"{counted(len(taps), 'filter')} of {size}{shown}", loc="left")
            axes.set_axis_off()
        note = "Mid-grey is 0, and each filter has its own scale. Colours show taps on R, G and B."
        figure.supxlabel(note, fontsize=8)
        return encoded(figure, "png")
