"""The `metric` decorator that registers a score, and the classes that describe one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.support.declarations import Declaration, Files, Function, declare

_TAKEN = "dataset image task sigma seed method params iterations seconds status converged"
_RESERVED = {*_TAKEN.split(), "variant", "level", "column", "fold"}
"""A score must not have one of these names, which are other columns in a run's table of trials."""


@dataclass(frozen=True)
class Score:
    """The description of a score that tables and statistics need, without its function.

    A run folder stores it, so that the run can be read without the code of the score. The fields
    are the arguments of `metric`, and `definition` is the first line of the function's docstring.
    """

    name: str
    label: str
    higher_is_better: bool
    digits: int
    margin: float
    unit: str = ""
    definition: str = ""

    @property
    def sign(self) -> int:
        """The factor, 1 or −1, that makes larger values of the score better."""
        return 1 if self.higher_is_better else -1

    @property
    def arrow(self) -> str:
        """The arrow that points to the better values."""
        return "↑" if self.higher_is_better else "↓"

    @property
    def decimals(self) -> int:
        """The number of decimals with which a mean of this score is stored."""
        return max(6, self.digits + 3)

    def text(self, value: float, signed: bool = False) -> str:
        """Return a value as tables print it, with a dash for NaN. `signed` adds a plus sign."""
        if math.isnan(value):
            return "–"
        return f"{value:{'+' if signed else ''}.{self.digits}f}".replace("inf", "∞")

    def interval_text(self, low: float, high: float, signed: bool = False) -> str:
        """Return an interval as "[low, high]", or an empty string if `low` is NaN."""
        return "" if math.isnan(low) else f"[{self.text(low, signed)}, {self.text(high, signed)}]"


@dataclass(frozen=True, eq=False)
class Metric(Declaration):
    """A registered score function, which maps a clean image and a result to a number."""

    kind = "metric"
    details: dict[str, object] = field(default_factory=dict)
    """These are the fields of its `Score`, apart from its name and definition."""
    smallest: int = 1

    @property
    def score(self) -> Score:
        return Score(self.name, definition=self.summary, **self.details)  # type: ignore[arg-type]

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` if an image of this shape is too small for the score."""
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
    replaceable: bool = False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers `function(reference, image)` as a score.

    The function returns one number. Its arguments are the clean image and the result, as read-only
    H×W×3 floats that are clipped to [0, 1] and cropped by the run's border. Tables quote the first
    line of its docstring as the score's definition.

    Args:
        name: The name by which `--scores` and the run's files refer to the score.
        higher_is_better: True if a larger value means a better image, as for PSNR.
        digits: The number of decimals that tables print.
        label: The score's name in tables and figures. By default it is `name`.
        unit: The unit that the axes of plots show, such as "dB".
        margin: The largest difference that a verdict counts as a tie. By default it is 2 units of
            the last printed decimal.
        smallest: The fewest pixels that the score needs on an image's shorter side.
        files: Files or patterns that the score reads and that the cache cannot see by itself, as
            for `method`.
        setup: A function without arguments that a process calls once before it first computes the
            score, for example to load a network.
        replaceable: Let a score of the same name that loads later take its place.

    >>> import opp_bench as ob
    >>> @ob.metric("mae", higher_is_better=False)
    ... def mae(reference, image):
    ...     return abs(reference - image).mean()
    >>> ob.score([[0.5]], [[0.75]], scores="mae")
    {'mae': 0.25}
    """
    if str(name).lower() in _RESERVED:
        raise InputError(f"'{name}' is another column of a run's trials. Rename the score.")
    if not isinstance(higher_is_better, bool) or type(digits) is not int or not 0 <= digits <= 15:
        raise InputError(f"{name}: higher_is_better is True or False, and digits from 0 to 15.")
    margin = 2 / 10**digits if margin is None else margin
    if not 0 <= margin < math.inf:
        raise InputError(f"{name}: the margin is a number from 0, not {margin}.")
    details = {"label": label or name, "higher_is_better": higher_is_better, "digits": digits}
    details |= {"margin": float(margin), "unit": unit}
    return declare(
        Metric, name, files, setup, details=details, smallest=smallest, replaceable=replaceable
    )
