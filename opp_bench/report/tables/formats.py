"""Rendering a `Table` as terminal text, Markdown, CSV, LaTeX or BibTeX."""

import csv

from opp_bench.errors import InputError, check_choice
from opp_bench.report.tables.latex import as_latex
from opp_bench.report.tables.table import Cell, Table
from opp_bench.report.tables.terminal import as_terminal
from opp_bench.support import escaping, typesetting

SUFFIXES = {"text": "txt", "markdown": "md", "csv": "csv", "latex": "tex", "bibtex": "bib"}
IN_PRINT = ("markdown", "latex")
"""The formats that call methods by their labels, and so are made from `run.in_print()`."""


def _markdown(table: Table) -> str:
    def row(*cells: str) -> str:
        return f"| {' | '.join(cells)} |"

    def text(words: str) -> str:
        return typesetting.markdown(words, table.formulas)

    def show(cell: Cell) -> str:
        if table.is_text:
            return escaping.markdown(cell.text)
        emphasis = "**" if cell.best else "*" * cell.second
        return f"{cell.tie} {emphasis}{cell.text}{emphasis}".strip()

    heads = [", ".join(pair) for pair in zip(table.groups, table.labels, strict=False)]
    stubs = 1 if table.groups else 2
    lines = [text(table.title if table.caption is None else table.caption), ""]
    lines.append(row(*[""] * stubs, *map(text, heads or table.labels)))
    lines.append(row(*["---"] * stubs, *["---" if table.is_text else "--:"] * len(table.labels)))
    for block in table.blocks:
        for index, (name, cells) in enumerate(block.rows.items()):
            titles = ["" if index else block.title, name][-stubs:]
            lines.append(row(*map(text, titles), *map(show, cells)))
    notes = [*table.key("Bold:", "italic:"), *table.notes]
    return "\n".join([*lines, "", *(f"- {text(note)}" for note in notes)]).rstrip()


def _csv(table: Table) -> str:
    """Return the table's numbers as CSV in which a spreadsheet can run no name as a formula."""
    data = table.data.rename(columns=escaping.cell)
    data = data.map(lambda value: escaping.cell(value) if isinstance(value, str) else value)
    return str(data.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)).rstrip()


def _bibtex(table: Table) -> str:
    entries = {each.key: each.entry for some in table.references.values() for each in some}
    return "\n\n".join(entries.values())


def render(table: Table, format: str) -> str:
    """Return the table in one of the formats that `SUFFIXES` lists."""
    writers = {
        "text": lambda: as_terminal(table).plain,
        "markdown": lambda: _markdown(table.laid_out()),
        "csv": lambda: _csv(table),
        "latex": lambda: as_latex(table),
        "bibtex": lambda: _bibtex(table),
    }
    if format.lower() in ("tex", "md", "bib"):
        meant = next(name for name, suffix in SUFFIXES.items() if suffix == format.lower())
        raise InputError(f"Unknown format '{format}'. Did you mean '{meant}'?")
    return writers[check_choice(format, writers, "format")]() + "\n"
