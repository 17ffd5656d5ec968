"""The conditions under which methods are compared: each σ of each variant."""

from collections.abc import Iterable
from itertools import groupby

import pandas as pd

from opp_bench.support.phrases import listed

_STRIDE = 1000
"""More than any σ."""


class Levels:
    """A level is a number that orders them. In a run without variants, it is σ itself."""

    def __init__(self, trials: pd.DataFrame) -> None:
        self.variants = list(trials.variant.unique()) if "variant" in trials else [""]
        self.columns = ["variant", "sigma"] if "variant" in trials else ["sigma"]
        self._parts = {
            self.of(variant, sigma): (variant, sigma)
            for variant in self.variants
            for sigma in sorted(trials.sigma.unique())
        }
        self.all = list(self._parts)

    def of(self, variant: str, sigma: float) -> float:
        return sigma + _STRIDE * self.variants.index(variant)

    def added(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with a column `level`."""
        offsets = {variant: self.of(variant, 0) for variant in self.variants}
        offset = table.variant.map(offsets).astype(float) if "variant" in table else 0
        return table.assign(level=table.sigma + offset)

    def spelt_out(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with `sigma`, and `variant` if there are any, in place of `level`."""
        place = list(table.columns).index("level")
        table = table.rename(columns={"level": "sigma"})
        if "variant" in self.columns:
            variants, sigmas = ([self._parts[each][i] for each in table.sigma] for i in (0, 1))
            table = table.assign(sigma=sigmas)
            table.insert(place, "variant", variants)
        return table

    def title(self, level: float) -> str:
        return self.listed([level])

    def listed(self, levels: Iterable[float], most: int = 4) -> str:
        """Such as `σ = 20, 40`, or `scale=2, σ = 0; scale=3, σ = 0`."""
        pairs = [self._parts[level] for level in sorted(set(levels))]
        parts = [
            f"{variant}{', ' * bool(variant)}σ = {listed((sigma for _, sigma in own), most)}"
            for variant, own in groupby(pairs, lambda pair: pair[0])
        ]
        return "; ".join(parts[:3]) + (f" and {len(parts) - 3} more" if len(parts) > 3 else "")
