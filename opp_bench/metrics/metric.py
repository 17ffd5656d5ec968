"""What a score is, and the decorator that declares one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.support.declarations import Declaration, Files, Function, declare

_TAKEN = "dataset image task sigma seed method params iterations seconds status converged"
_RESERVED = {*_TAKEN.split(), "variant", "level", "column", "fold"}
"""The other columns of a run's trials."""


@dataclass(frozen=True)
class Score:
    """All that tables and statistics need to know of a metric. A run folder stores it."""

    name: str
    label: str
    higher_is_better: bool
    digits: int
    margin: float
    unit: str = ""
    definition: str = ""

    @property
    def sign(self) -> int:
        return 1 if self.higher_is_better else -1

    @property
    def decimals(self) -> int:
        """Those that a stored mean has."""
        return max(6, self.digits + 3)

    def text(self, value: float, signed: bool = False) -> str:
        if math.isnan(value):
            return "–"
        return f"{value:{'+' if signed else ''}.{self.digits}f}".replace("inf", "∞")

    def interval_text(self, low: float, high: float, signed: bool = False) -> str:
        """Empty where there is no interval."""
        return "" if math.isnan(low) else f"[{self.text(low, signed)}, {self.text(high, signed)}]"


@dataclass(frozen=True, eq=False)
class Metric(Declaration):
    """A function from a clean image and a result to a number."""

    kind = "metric"
    details: dict[str, object] = field(default_factory=dict)
    """Of its `score`."""
    smallest: int = 1

    @property
    def score(self) -> Score:
        return Score(self.name, definition=self.summary, **self.details)  # type: ignore[arg-type]

    def check_fits(self, shape: tuple[int, ...]) -> None:
        if min(shape[:2]) < self.smallest:
            raise InputError(
                f"{self.name} needs {self.smallest} pixels a side, and {shape[1]}×{shape[0]} are "
                "scored. Use larger images, or other scores."
            )

    def __call__(self, reference: Image, image: Image) -> float:
        self.check_fits(reference.shape)
        with self.entered():
            result = self.function(reference, image)
        value = np.asarray(result)
        if value.size != 1 or value.dtype.kind not in "buif":
            what = f"shape {value.shape}" if value.size != 1 else type(result).__name__
            raise InputError(f"{self.name} returned {what}, not one number")
        if np.isnan(value).any():
            raise InputError(f"{self.name} returned NaN")
        return float(value.item())


def metric(
    name: str,
    *,
    higher_is_better: bool,
    digits: int = 4,
    label: str = "",
    unit: str = "",
    margin: float | None = None,
    smallest: int = 1,
    files: Files = (),
    setup: Callable[[], object] | None = None,
) -> Callable[[Function], Function]:
    """Register `function(reference, image)`, which returns a number, as a score.

    Both are read-only H×W×3 floats, clipped to [0, 1], without the run's border. Tables quote
    the first line of the function's docstring.

    Args:
        name: As `--scores` and the run's files have it.
        higher_is_better: Its direction.
        digits: The decimals that tables print.
        label: Its name in tables and figures.
        unit: For the axes of plots.
        margin: The gap that verdicts count as none. By default, 2 in the last digit.
        smallest: The pixels that it needs on an image's shorter side.
        files, setup: As for `method`.

    >>> import opp_bench as ob
    >>> @ob.metric("mae", higher_is_better=False)
    ... def mae(reference, image):
    ...     return abs(reference - image).mean()
    >>> ob.score([[0.5]], [[0.75]], scores="mae")
    {'mae': 0.25}
    """
    if str(name).lower() in _RESERVED:
        raise InputError(f"'{name}' is another column of a run's trials. Rename the metric.")
    if not isinstance(higher_is_better, bool) or type(digits) is not int or not 0 <= digits <= 15:
        raise InputError(f"{name}: higher_is_better is True or False, and digits from 0 to 15.")
    margin = 2 / 10**digits if margin is None else margin
    if not 0 <= margin < math.inf:
        raise InputError(f"{name}: the margin is a number from 0, not {margin}.")
    details = {"label": label or name, "higher_is_better": higher_is_better, "digits": digits}
    details |= {"margin": float(margin), "unit": unit}
    return declare(Metric, name, files, setup, details=details, smallest=smallest)
