"""Checks of the numbers that the words of the language take."""

import math

from opp_bench.energy.tensors.arguments import plain
from opp_bench.errors import InputError


def checked_positive(value: float, name: str) -> float:
    """Return the value as a float, or raise `InputError` unless it is finite and above 0."""
    if hasattr(value, "apply"):
        raise InputError(f"{name} is a number, not a linear map. Give the map first.")
    value = plain(value)
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be above 0, not {value}.")
    return float(value)


def checked_exponent(p: float) -> float:
    """Return p as a float, or raise `InputError` unless 0 < p ≤ 2."""
    if not 0 < (p := plain(p)) <= 2:
        raise InputError(f"An exponent must be above 0 and at most 2, not {p}.")
    return float(p)
