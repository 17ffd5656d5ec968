"""A table as terminal text, Markdown, CSV or booktabs LaTeX."""

import csv
import textwrap

from rich.cells import cell_len
from rich.text import Text

from opp_bench.errors import check_choice
from opp_bench.report.tables.table import Cell, Table
from opp_bench.support import escaping

SUFFIXES = {"text": "txt", "markdown": "md", "csv": "csv", "latex": "tex"}
_SHORT = {"CIEDE2000": "CIEDE"}
_STUB = 5


def wrapped(text: str, width: int = 80, indent: str = "  ") -> str:
    return textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _starred(cell: Cell) -> str:
    return ("*" if cell.best else "") + cell.value


def _column_groups(widths: list[int], room: int) -> list[list[int]]:
    groups: list[list[int]] = [[]]
    for index, width in enumerate(widths):
        if groups[-1] and sum(widths[each] for each in groups[-1]) + width > room:
            groups.append([])
        groups[-1].append(index)
    return groups


def as_terminal(table: Table, width: int = 80) -> Text:
    """Each cell on one line if that fits; otherwise on two, and the methods in several groups."""
    rows = [cells for block in table.blocks for cells in block.rows.values()]
    for stacked in (False, True):

        def lines(cell: Cell, stacked: bool = stacked) -> list[str]:
            both = [_starred(cell), cell.detail.replace("± ", "±")]
            return both if stacked else [" ".join(both).strip()]

        heads = [name.rsplit(" ", 1) if stacked and "=" in name else [name] for name in table.names]
        widths = [
            2 + max(map(cell_len, [*head, *(line for row in rows for line in lines(row[i]))]))
            for i, head in enumerate(heads)
        ]
        if sum(widths) + _STUB <= width:
            break

    text = Text(wrapped(table.title, width) + "\n")

    def add(stub: str, parts: list[list[str]], bold: list[bool], group: list[int]) -> None:
        for level in range(max(map(len, parts), default=0)):
            words = [parts[i][level] if level < len(parts[i]) else "" for i in group]
            if any(words):
                text.append(f"{'' if level else stub:{_STUB}}")
                for i, word in zip(group, words, strict=True):
                    text.append(
                        " " * (widths[i] - cell_len(word)) + word, "bold" if bold[i] else ""
                    )
                text.append("\n")

    for group in _column_groups(widths, width - _STUB):
        text.append("\n")
        add("", heads, [False] * len(heads), group)
        for block in table.blocks:
            text.append(
                f"{block.title} ".ljust(_STUB + sum(widths[i] for i in group), "─") + "\n", "dim"
            )
            for name, cells in block.rows.items():
                add(_SHORT.get(name, name), list(map(lines, cells)), [c.best for c in cells], group)
    starred = ["* best in its row."] if any(cell.best for row in rows for cell in row) else []
    return text.append("\n" + "\n".join(wrapped(note, width) for note in [*starred, *table.notes]))


def _markdown(table: Table) -> str:
    def row(*cells: str) -> str:
        return f"| {' | '.join(cells)} |"

    def show(cell: Cell) -> str:
        text = f"{cell.value} {cell.detail}".strip()
        return f"**{text}**" if cell.best else text

    lines = [escaping.markdown(table.title), "", row("", "", *map(escaping.markdown, table.labels))]
    lines.append(row("---", "---", *["--:"] * len(table.labels)))
    for block in table.blocks:
        for index, (name, cells) in enumerate(block.rows.items()):
            lines.append(row("" if index else block.title, name, *map(show, cells)))
    return "\n".join([*lines, "", *(f"- {escaping.markdown(note)}" for note in table.notes)])


def _latex(table: Table) -> str:
    def row(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    def show(cell: Cell) -> str:
        text = escaping.latex(f"{cell.value} {cell.detail}".strip())
        return rf"\textbf{{{text}}}" if cell.best else text

    count = len(table.labels)
    lines = [
        r"\begin{table}",
        r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{l{'r' * count}}}",
        r"\toprule",
        row("", *map(escaping.latex, table.labels)),
    ]
    for block in table.blocks:
        lines += [
            r"\midrule",
            row(rf"\multicolumn{{{count + 1}}}{{l}}{{{escaping.latex(block.title)}}}"),
        ]
        lines += [row(name, *map(show, cells)) for name, cells in block.rows.items()]
    caption = escaping.latex(" ".join([f"{table.title}.", *table.notes]))
    lines += [r"\bottomrule", r"\end{tabular}", rf"\caption[]{{{caption}}}", r"\end{table}"]
    fallback = [escaping.LATEX_FALLBACK] if any(r"\oppchar" in line for line in lines) else []
    return "\n".join([r"% Needs \usepackage{booktabs}", *fallback, *lines])


def _csv(table: Table) -> str:
    data = table.data.rename(columns=escaping.cell)
    data = data.map(lambda value: escaping.cell(value) if isinstance(value, str) else value)
    return str(data.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)).rstrip()


def render(table: Table, format: str) -> str:
    """`table` in one of the formats in `SUFFIXES`."""
    writers = {"markdown": _markdown, "latex": _latex, "csv": _csv}
    name = check_choice(format, SUFFIXES, "format")
    return (writers[name](table) if name in writers else as_terminal(table).plain) + "\n"
