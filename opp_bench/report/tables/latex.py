"""Rendering a `Table` as booktabs LaTeX, in parts that fit the page."""

import re
from collections.abc import Iterator
from dataclasses import replace

from opp_bench.errors import InputError
from opp_bench.report.tables.request import inches
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.support import escaping, typesetting

ARTICLE_INCHES = 4.75
_COLUMN_INCHES = 3.6
_GAP_POINTS, _LINES_ON_A_PAGE = 6, 56
_POINTS = dict.fromkeys(" .,:;il[]()", 2.6) | dict.fromkeys("±−+=mwMW", 6.5)
"""The widths of narrow and wide characters in 7-point Computer Modern, a wider font than most."""
_FIT = (
    r"\providecommand{\oppfit}[1]{\sbox0{#1}\ifdim\wd0>\linewidth\ifdefined\resizebox"
    r"\sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi\usebox0}"
)
"""This macro shrinks a table that is wider than the line, if the document loads graphicx."""


def _points(text: str) -> float:
    """Estimate the width of the text in points."""
    return sum(_POINTS.get(sign, 5.8 if sign.isupper() else 4.1) for sign in text)


def _keys(table: Table, text: str) -> list[str]:
    """Return the BibTeX keys to cite after a label or the title."""
    references = table.references.get(text, []) if table.cite else []
    return list(dict.fromkeys(each.key for each in references))


def _width(table: Table) -> float:
    """Estimate the width of the typeset table in points."""

    def head(text: str) -> float:
        shown = typesetting.stand_in(text, table.formulas)
        return _points(shown + " [00]" * len(_keys(table, text)))

    rows = [row for block in table.blocks for row in block.rows.values()]
    widths = [
        _GAP_POINTS
        + max([head(label), *(_points(c.text + c.tie) * (1 + c.best / 7) for c in cells)])
        for label, *cells in zip(table.labels, *rows, strict=True)
    ]
    total = sum(widths)
    for title, count in table.spans:
        total += max(_points(title) + _GAP_POINTS - sum(widths[:count]), 0)
        widths = widths[count:]
    stubs = [head(name) for block in table.blocks for name in block.rows]
    return total + _GAP_POINTS + max(stubs, default=0)


def _text(table: Table, text: str) -> str:
    return typesetting.latex(text, table.formulas)


def _cited(table: Table, text: str) -> str:
    """Return a label or the title as LaTeX, followed by any citations."""
    keys = _keys(table, text)
    return _text(table, text) + (rf"~\cite{{{','.join(keys)}}}" if keys else "")


def _cell(cell: Cell) -> str:
    text = escaping.latex(cell.text)
    text = rf"\textbf{{{text}}}" if cell.best else rf"\underline{{{text}}}" if cell.second else text
    return (f"$^{{{cell.tie}}}$" if cell.tie else "") + text


def _row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(table: Table) -> list[str]:
    """Return the lines of one `tabular` environment."""
    count = len(table.labels)
    lines = [
        rf"\oppfit{{\begin{{tabular}}{{l{('l' if table.is_text else 'r') * count}}}",
        r"\toprule",
    ]
    if table.groups:
        titles, rules, last = [], "", 1
        for title, span in table.spans:
            titles.append(rf"\multicolumn{{{span}}}{{c}}{{{_text(table, title)}}}")
            rules += rf"\cmidrule(lr){{{last + 1}-{(last := last + span)}}}"
        lines += [_row("", *titles), rules]
    lines.append(_row("", *(_cited(table, label) for label in table.labels)))
    for block in table.blocks:
        title = rf"\multicolumn{{{count + 1}}}{{l}}{{{_text(table, block.title)}}}"
        lines += [r"\midrule", *([_row(title)] if block.title else [])]
        for name, cells in block.rows.items():
            stub = _cited(table, name)  # after a booktabs rule, "(" would start its argument
            lines.append(_row("{}" * stub.startswith("(") + stub, *map(_cell, cells)))
    return [*lines, r"\bottomrule", r"\end{tabular}}\par\medskip"]


def _short(table: Table) -> Iterator[Table]:
    """Yield the table in parts whose rows fit on one page."""
    blocks, most_rows = list[Block](), _LINES_ON_A_PAGE - 8
    for block in table.blocks:
        rows = list(block.rows.items())
        for start in range(0, len(rows), most_rows):
            part = Block(block.title, dict(rows[start : start + most_rows]))
            if blocks and sum(len(each.rows) + 2 for each in [*blocks, part]) > most_rows:
                yield replace(table, blocks=blocks)
                blocks = []
            blocks.append(part)
    yield replace(table, blocks=blocks)


def _caption(table: Table, number: int, count: int) -> str:
    """Return the caption of one of `count` floats. The first has the label."""
    part = f" (part {number} of {count})" if count > 1 else ""
    own = table.caption
    text = f"{_cited(table, table.title)}{part}." if own is None else _text(table, own) + part
    if table.label is not None and not re.fullmatch(r"[\w:.+/-]+", table.label, re.ASCII):
        raise InputError(
            f"'{table.label}' cannot be a LaTeX label. Use letters, digits and :-_. as in tab:main."
        )
    label = rf"\label{{{table.label}}}" if table.label and number == 1 else ""
    return rf"\caption[]{{{text}}}{label}\smallskip"


def as_latex(table: Table) -> str:
    """Return one float for each page that the table needs.

    Under the layout `auto`, the methods also become rows if the table then needs fewer parts.
    """
    width = inches(ARTICLE_INCHES if table.width is None else table.width)

    def fits(part: Table) -> bool:
        return table.is_text or _width(part) <= 72.27 * width

    across, down = table.split(fits), table.turned(table.labels).split(fits)
    is_better_turned = table.layout.lower() == "auto" and len(down) < len(across)
    parts = down if table.wants_rows or is_better_turned else across
    whole = table.turned(table.labels) if parts is down else table
    notes = " ".join([*whole.key("Bold:", "underlined:"), *table.notes])
    pieces = [(lines := _tabular(each), len(lines)) for part in parts for each in _short(part)]
    # A line of notes holds about 18 characters to the inch.
    if notes:
        pieces.append(([rf"\raggedright {_text(table, notes)}"], round(len(notes) / 18 / width)))
    pages: list[tuple[list[str], int]] = []
    for lines, height in pieces:
        if pages and pages[-1][1] + height <= _LINES_ON_A_PAGE:
            pages[-1] = pages[-1][0] + lines, pages[-1][1] + height
        else:
            pages.append((lines, height))
    kind, found = "table" if width <= _COLUMN_INCHES else "table*", []
    for number, (lines, _) in enumerate(pages, 1):
        found += [
            rf"\begin{{{kind}}}",
            _caption(table, number, len(pages)),
            r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
            *lines,
            rf"\end{{{kind}}}",
        ]
    fallback = [escaping.LATEX_FALLBACK] if any(r"\oppchar" in line for line in found) else []
    return "\n".join([r"% Needs \usepackage{booktabs}", _FIT, *fallback, *found])
