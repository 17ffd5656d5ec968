"""Writing text as LaTeX or Markdown, with mathematics only in the labels that may hold it.

Each function takes the text, and the `labels` in which what stands between $ signs is a formula.
The rest is escaped, so a $ sign in an image's name stays text.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence

from opp_bench.errors import InputError
from opp_bench.support import escaping

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _typeset(
    text: str, labels: Sequence[str], prose: Callable[[str], str], formula: Callable[[str], str]
) -> str:
    known = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    parts = [""]
    for place, piece in enumerate(re.split(f"({known})", text) if known else [text]):
        first, *rest = escaping.formula_parts(piece) if place % 2 else [piece]
        parts[-1:] = [parts[-1] + first, *rest]
    return "".join((prose, formula)[place % 2](part) for place, part in enumerate(parts))


def _greek(match: re.Match[str]) -> str:
    """Return LaTeX's command for a letter in `_GREEK`."""
    words = unicodedata.name(match[0]).lower().replace("lamda", "lambda").split()
    name = words[-1].title() if "capital" in words else words[-1]
    return rf"\{name} "


def _latex_formula(formula: str) -> str:
    r"""Return a user's formula between $ signs, or refuse one that would break the document.

    >>> print(_latex_formula("β = 10%"))
    $\beta  = 10\%$
    """
    depth = 0
    for brace in re.findall(r"[{}]", re.sub(r"\\.", "", formula)):
        if (depth := depth + (1 if brace == "{" else -1)) < 0:
            break
    if depth:
        raise InputError(f"The braces in the formula ${formula}$ do not match. Correct it.")
    if re.search(r"[\x00-\x1f]", formula):
        raise InputError(
            f"The formula {formula!r} has a control character. In double quotes, a backslash "
            r"starts one, as in \beta. Put the text in single quotes."
        )
    formula = re.sub(r"(\\.)|([%#&])", lambda sign: sign[1] or rf"\{sign[2]}", formula)
    formula = re.sub(f"[{_GREEK}]", _greek, formula)
    return (
        "$" + re.sub(r"[^ -~]", lambda sign: rf"\mbox{{{escaping.latex(sign[0])}}}", formula) + "$"
    )


def _markdown_formula(formula: str) -> str:
    """Return a formula that can neither end its cell nor open an HTML tag."""
    for sign, command in {"\\|": r"\Vert ", "|": r"\vert ", "<": r"\lt ", ">": r"\gt "}.items():
        formula = formula.replace(sign, command)
    return f"${' '.join(formula.split())}$"


def latex(text: str, labels: Sequence[str]) -> str:
    """Return the text as LaTeX."""
    return _typeset(text, labels, escaping.latex, _latex_formula)


def markdown(text: str, labels: Sequence[str]) -> str:
    """Return the text as one line of Markdown."""

    def prose(words: str) -> str:
        return escaping.markdown(f"x{words}x")[1:-1]  # the letters keep the outer spaces

    return _typeset(text, labels, prose, _markdown_formula).strip()


def stand_in(text: str, labels: Sequence[str]) -> str:
    """Return plain text that is about as wide as the typeset one."""
    return _typeset(text, labels, str, lambda formula: re.sub(r"\\[a-zA-Z]+", "x", formula))
