"""Checking margins. A score's margin is the largest difference that a verdict counts as a tie."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

from opp_bench.errors import InputError, check_choice

Margins = Mapping[str, float] | float | None
"""Margins are given by the name of their score. A single number is the margin of PSNR."""


def checked_margins(given: Any, known: Collection[str] | None = None) -> dict[str, float]:
    """Return the user's margins as floats by score name, or raise `InputError` if one is invalid.

    The names are returned in lower case. If `known` lists the valid names, each must be among them,
    and is returned as it is spelt there.
    """
    table = {} if given is None else given if isinstance(given, Mapping) else {"psnr": given}
    margins = {}
    for metric, value in table.items():
        name = str(metric).strip().lower()
        name = name if known is None else check_choice(name, known, "score")
        if isinstance(value, bool) or not (
            isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
        ):
            raise InputError(
                f"The margin of {name} must be a number from 0, such as 0.1, not {value!r}."
            )
        if name in margins:
            raise InputError(f"The margin of {name} is given twice. Keep one.")
        margins[name] = float(value)
    return margins
