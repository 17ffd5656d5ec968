"""Users' text in a figure: keeping it literal or typesetting its formulas, and breaking lines.

*Typeset* text is in matplotlib's notation, where `$…$` is a formula and `\\$` a dollar sign.
"""

import re

from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from opp_bench.errors import InputError
from opp_bench.support import escaping

_ATOM = r"\\\$|\$(?:[^$\\]|\\.)+\$|\S"
"""What a line break must not divide: a dollar sign, a formula, or any other character."""


def typeset(text: str, math: bool = False) -> str:
    """Return the text in matplotlib's notation. With `math`, `$…$` stays a formula."""
    parts = escaping.formula_parts(text) if math else [text]
    for formula in parts[1::2]:
        try:
            text_points(f"${formula}$", 10)
        except ValueError as error:
            reason = re.sub(r"^\w+Exception: |,? +found .*| +\(at char.*", "", _last_line(error))
            raise InputError(
                f"Cannot typeset ${formula}$ in the label '{text}': {reason}. Plots know the part "
                "of LaTeX that matplotlib calls mathtext. Change the label, or leave out --math."
            ) from None
    return "".join(f"${each}$" if i % 2 else escaping.plot(each) for i, each in enumerate(parts))


def _last_line(error: Exception) -> str:
    return str(error).strip().rpartition("\n")[2]


def text_points(text: str, size: float) -> float:
    """Return the width of a line of typeset text in points, at a font size in points."""
    is_math = is_math_text(text)
    shown = text if is_math else text.replace(r"\$", "$")
    return text_to_path.get_text_width_height_descent(shown, FontProperties(size=size), is_math)[0]


def wrapped(text: str, size: float, points: float) -> list[str]:
    """Break typeset text into lines that are at most `points` wide at this font size.

    A formula is never divided, so a line with a long one may be wider.
    """
    if "\n" not in text and (not text or text_points(text, size) <= points):
        return [text] if text else []
    lines: list[str] = []
    for word in re.findall(f"(?:{_ATOM})+", text):
        pieces = [word] if text_points(word, size) <= points else re.findall(_ATOM, word)
        for place, piece in enumerate(pieces):
            if (
                lines
                and text_points(longer := lines[-1] + " " * (not place) + piece, size) <= points
            ):
                lines[-1] = longer
            else:
                lines.append(piece)
    return lines
