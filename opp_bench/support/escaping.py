"""Escaping users' names, so that spreadsheets, Markdown, LaTeX and plots show them literally."""

import re
import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")

_FORMULA = re.compile(r"(?<!\\)\$((?:[^$\\]|\\.)+)\$")

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "σ": r"$\sigma$",
    "β": r"$\beta$",
    "×": r"$\times$",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
    "…": r"\dots{}",
    "–": "--",
    "−": "$-$",
}
_PAPER_NAMES = {"¹ₚ": "$^1_p$", "²ₚ": "$^2_p$", "¹₁": "$^1_1$"}
_LATEX_TOKENS = re.compile("|".join([*_PAPER_NAMES, "."]), re.DOTALL)

LATEX_FALLBACK = r"\providecommand{\oppchar}[2]{\ifdefined\Umathcode#1\else{[U+#2]}\fi}"
"""This macro typesets any character in XeLaTeX and LuaLaTeX, and its code point in pdfLaTeX.

pdfLaTeX would stop with an error at the character itself.
"""


def formula_parts(text: str) -> list[str]:
    r"""Split the text into prose, at even places, and the formulas between $ signs, at odd ones.

    In prose, `\$` is a dollar sign. So is a `$` that has no partner.

    >>> formula_parts(r"Ours, $\beta = 0$, for \$5")
    ['Ours, ', '\\beta = 0', ', for $5']
    """
    parts = _FORMULA.split(text)
    return [part if place % 2 else part.replace(r"\$", "$") for place, part in enumerate(parts)]


def cell(text: str) -> str:
    """Return text for a CSV cell, with an apostrophe first if a spreadsheet would evaluate it."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def uncell(text: str) -> str:
    """Return the text that `cell` was given."""
    return text.removeprefix("'")


def markdown(text: str) -> str:
    """Return the text on one line, with the special characters of Markdown and HTML escaped."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text)


def latex(text: str) -> str:
    """Return the text escaped for LaTeX. Unusual characters need the macro `LATEX_FALLBACK`."""

    def convert(match: re.Match[str]) -> str:
        sign = match[0]
        if sign in _PAPER_NAMES or sign in _LATEX:
            return (_PAPER_NAMES | _LATEX)[sign]
        if sign == "'" and match.string[match.end() :].startswith("'"):
            return "'{}"
        if sign == "-" and match.string[match.end() :].startswith("-"):
            return "-{}"
        if " " <= sign <= "~" or (
            sign <= "ÿ" and unicodedata.normalize("NFD", sign)[0].isascii() and sign.isalpha()
        ):
            return sign
        return rf"\oppchar{{{sign}}}{{{ord(sign):04X}}}" if sign.isprintable() else " "

    return _LATEX_TOKENS.sub(convert, unicodedata.normalize("NFC", text))


def plot(text: str) -> str:
    """Return the text with its dollar signs escaped, which matplotlib would read as mathematics."""
    return text.replace("$", r"\$")
