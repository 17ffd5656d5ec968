"""The gap in each score that counts as none."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from opp_bench.errors import InputError, suggest

MARGINS = {"psnr": 0.1, "ssim": 0.002, "ciede2000": 0.05}
"""Each is about what a change of 1% in the error's amplitude makes."""

Margins = Mapping[str, float] | float | None
"""By metric; a single number is PSNR's."""


def checked_margins(given: Any) -> dict[str, float]:
    table = {} if given is None else given if isinstance(given, Mapping) else {"psnr": given}
    margins = {}
    for metric, value in table.items():
        if (name := str(metric).strip().lower()) not in MARGINS:
            raise InputError(f"Unknown metric '{metric}'. {suggest(name, MARGINS)}")
        if isinstance(value, bool) or not (
            isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
        ):
            raise InputError(
                f"The margin of {name} must be a number from 0, such as {MARGINS[name]}, "
                f"not {value!r}."
            )
        if name in margins:
            raise InputError(f"The margin of {name} is given twice. Keep one.")
        margins[name] = float(value)
    return margins
