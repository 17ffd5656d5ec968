"""Scores as tables print them."""

import math

DIGITS = {"psnr": 2, "ssim": 3, "ciede2000": 2}


def number(value: float, metric: str, signed: bool = False) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:{'+' if signed else ''}.{DIGITS[metric]}f}".replace("inf", "∞")


def interval_text(low: float, high: float, metric: str, signed: bool = False) -> str:
    """Empty where there is no interval."""
    return (
        ""
        if math.isnan(low)
        else f"[{number(low, metric, signed)}, {number(high, metric, signed)}]"
    )
