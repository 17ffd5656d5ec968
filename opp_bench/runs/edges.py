"""Finding best settings at the edge of a grid or range, a sign that a method could do better."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from opp_bench.runs.manifest import Manifest, winners_in
from opp_bench.runs.selection import parameters_in

_RANGE_MARGIN = 0.03
"""A value within this fraction of a range's length from its end counts as on the edge."""
_WORTH_SAYING = 0.5
"""The share of the selected trials that must lie on a grid's edge for it to be reported."""


class Edge(NamedTuple):
    """The lowest or highest value of a method's parameter, where selected settings lie on it."""

    method: str
    parameter: str
    side: str
    levels: list[float]
    """The levels at which half or more of the selected trials lie on it, or any for a range."""


def sides(spec: Any, closed: list[bool], value: Any) -> list[tuple[str, float]]:
    """Return the ends of a grid or range on which `value` lies, as "lowest" or "highest" and value.

    Args:
        spec: The parameter's list of values, or its range, as the experiment states it.
        closed: For the low and the high end, whether the method allows nothing beyond it. Such an
            end is left out.
        value: The selected value.
    """
    if not isinstance(value, int | float) or all(closed):
        return []
    if isinstance(spec, Mapping):
        ((scale, (low, high)),) = spec.items()
        warp = math.log if scale == "log" else float
        place, margin = (warp(value) - warp(low)) / (warp(high) - warp(low)), _RANGE_MARGIN
    elif len(spec) > 1 and None not in spec:
        low, high = min(spec), max(spec)
        place, margin = 0 if value == low else 1 if value == high else 0.5, 0.0
    else:
        return []
    ends = [("lowest", low, place <= margin), ("highest", high, place >= 1 - margin)]
    return [
        (side, end) for (side, end, on), shut in zip(ends, closed, strict=True) if on and not shut
    ]


def edge_of(manifest: Manifest, method: str, parameter: str, value: Any) -> list[tuple[str, float]]:
    """Return the ends on which `value` lies, as `sides` does, for a parameter of a run's method."""
    entry = manifest["methods"].get(method)
    closed = entry.get("closed_ends", {}).get(parameter) if entry else None
    spec = manifest["experiment"]["methods"].get(method, {}).get(parameter)
    winners = [winner for winner in winners_in(manifest) if winner["method"] == method]
    if isinstance(spec, Mapping) and any("edges" in winner for winner in winners):
        # A search may widen the stated range, so it records the ends that are still open itself.
        found = {
            (side, winner["ranges"][name][side == "highest"])
            for winner in winners
            for name, side in winner["edges"]
            if name == parameter and json.loads(winner["params"])[name] == value
        }
        return sorted(dict(found).items())
    return sides(spec, closed, value) if closed and spec else []


def edge_winners(
    chosen: pd.DataFrame, manifest: Manifest, ignore: str | None = None
) -> Iterator[Edge]:
    """Yield the edges on which the `chosen` trials lie.

    The parameters that `ignore` names, with commas between them, are left out.
    """
    ignored = parameters_in(ignore and ignore.lower())
    counts: dict[str, dict[float, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for method, level, text in chosen[["method", "level", "params"]].to_numpy().tolist():
        counts[method][level][text] += 1
    for method, by_level in counts.items():
        shares: dict[tuple[str, str, float], dict[float, float]] = {}
        for level, texts in sorted(by_level.items()):
            for text, count in texts.items():
                for name, value in json.loads(text).items():
                    if name.lower() in ignored:
                        continue
                    for end in edge_of(manifest, method, name, value):
                        tally = shares.setdefault((name, *end), {})
                        tally[level] = tally.get(level, 0) + count / texts.total()
        for (name, side, _), tally in sorted(shares.items()):
            # A search has only one winner for each fold, so even one on an edge is reported.
            searched = isinstance(manifest["experiment"]["methods"][method][name], Mapping)
            if levels := [
                s for s, share in tally.items() if searched or share >= _WORTH_SAYING - 1e-9
            ]:
                yield Edge(method, name, side, levels)
