"""A table as terminal text, Markdown, CSV or booktabs LaTeX."""

import csv
from operator import itemgetter

from rich.text import Text

from opp_bench.errors import check_choice
from opp_bench.report.tables.table import Cell, Table
from opp_bench.report.tables.terminal import GAP, Row, column_widths, grid, wrapped
from opp_bench.support import escaping

SUFFIXES = {"text": "txt", "markdown": "md", "csv": "csv", "latex": "tex"}
_SHORT = {"CIEDE2000": "CIEDE"}


def _starred(cell: Cell) -> str:
    return ("*" if cell.best else "") + cell.value


def _column_groups(widths: list[int], room: int) -> list[list[int]]:
    groups: list[list[int]] = [[]]
    for index, width in enumerate(widths):
        if groups[-1] and sum(widths[each] for each in groups[-1]) + width > room:
            groups.append([])
        groups[-1].append(index)
    return groups


def _terminal_rows(table: Table, stacked: bool) -> tuple[Row, dict[str, list[Row]]]:
    def show(cell: Cell) -> Text:
        both = filter(None, [_starred(cell), cell.detail.replace("± ", "±")])
        return Text(("\n" if stacked else " ").join(both), "bold" if cell.best else "")

    heads = ["\n".join(n.rsplit(" ", 1)) if stacked and "=" in n else n for n in table.names]
    return ["", *heads], {
        block.title: [[_SHORT.get(name, name), *map(show, row)] for name, row in block.rows.items()]
        for block in table.blocks
    }


def as_terminal(table: Table, width: int = 80) -> Text:
    """Each cell on one line if that fits; otherwise on two, and the methods in several groups."""
    for stacked in (False, True):
        heads, blocks = _terminal_rows(table, stacked)
        stub, *widths = column_widths([heads, *(row for rows in blocks.values() for row in rows)])
        if len(groups := _column_groups([GAP + each for each in widths], width - stub)) == 1:
            break
    parts = [Text(wrapped(table.title, width))]
    for group in filter(None, groups):
        pick = itemgetter(0, *(index + 1 for index in group))
        parts.append(
            grid(pick(heads), {t: list(map(pick, rows)) for t, rows in blocks.items()}, [0])
        )
    cells = [cell for block in table.blocks for row in block.rows.values() for cell in row]
    starred = ["* best in its row."] if any(cell.best for cell in cells) else []
    parts.append(Text("\n".join(wrapped(note, width) for note in [*starred, *table.notes])))
    return Text("\n\n").join(parts)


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
            lines.append(
                row(
                    "" if index else escaping.markdown(block.title),
                    escaping.markdown(name),
                    *map(show, cells),
                )
            )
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
        lines += [
            row(escaping.latex(name), *map(show, cells)) for name, cells in block.rows.items()
        ]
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
