"""The table that a user asks for, of one run or of several side by side."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.report.tables import bibliography
from opp_bench.report.tables.by_image import image_table
from opp_bench.report.tables.caveats import Caveat, gravest_first
from opp_bench.report.tables.excerpt_of_run import distinct_labels, labels_with_formulas
from opp_bench.report.tables.formats import IN_PRINT
from opp_bench.report.tables.request import DEFAULTS, Request, as_list
from opp_bench.report.tables.scores import score_table
from opp_bench.report.tables.settings import settings_table, with_method_rows
from opp_bench.report.tables.table import Block, Cell, Table
from opp_bench.runs.results import Results
from opp_bench.runs.stored_run import ELSEWHERE, TRAINED
from opp_bench.support.phrases import WARNING


def _tags(runs: Sequence[Results]) -> list[str]:
    """Return a distinct name for each run: its data set, or else its folder's name or path."""
    for names in (
        [run.manifest["dataset"] for run in runs],
        [run.folder.resolve().name for run in runs],
        [str(run.folder) for run in runs],
    ):
        if len(set(names)) == len(names):
            return names
    raise InputError("One run is named twice. Name each once.")


def _joined(runs: Sequence[Results], tables: Sequence[Table], order: Sequence[str]) -> Table:
    """Return the runs' tables as one, with a column for each method that any of them has.

    The methods follow `order`, if it is not empty. The marks for best and second stay within a run.
    """
    tags, labels = _tags(runs), dict[str, str]()
    keys = [[name.rstrip("†‡") for name in table.names] for table in tables]
    marks: dict[str, str] = {}
    for table, own in zip(tables, keys, strict=True):
        for key, name, label in zip(own, table.names, table.labels, strict=True):
            labels.setdefault(key, label.replace("†", "").replace("‡", ""))
            marks[key] = "".join(sorted({*marks.get(key, ""), *name.removeprefix(key)}))
    places = {name.lower(): place for place, name in enumerate(order)}
    methods = {
        key: run.method_of(key).lower() for run, own in zip(runs, keys, strict=True) for key in own
    }
    names = sorted(labels, key=lambda key: places.get(methods[key], 0))
    labels = distinct_labels(labels)
    blocks = [
        Block(
            f"{tag}, {block.title}",
            {
                score: [row[own.index(name)] if name in own else Cell() for name in names]
                for score, row in block.rows.items()
            },
        )
        for tag, table, own in zip(tags, tables, keys, strict=True)
        for block in table.blocks
    ]
    shared = [note for note in tables[0].notes if all(note in table.notes for table in tables)]
    notes = list(shared)
    for tag, table in zip(tags, tables, strict=True):
        notes += [
            Caveat.of(note).prefixed(f"In {tag}: ") for note in table.notes if note not in shared
        ]
    data = pd.concat([table.data for table in tables], keys=tags, names=["run"]).reset_index("run")
    title = "; ".join(
        table.title if tag in table.title else f"{tag}, {table.title}"
        for tag, table in zip(tags, tables, strict=True)
    )
    printed = [labels[name] + marks[name] for name in names]
    return Table(title, [name + marks[name] for name in names], printed, blocks, notes, data)


def _without_notes(table: Table) -> Table:
    """Return the table without its notes and the marks that need them, and warn of its caveats."""
    for caveat in gravest_first(table.notes):
        warnings.warn(caveat.removeprefix(WARNING), stacklevel=2)
    unmarked = dict.fromkeys(map(ord, TRAINED + ELSEWHERE))
    return replace(
        table.with_cells(lambda cell: replace(cell, tie="")),
        names=[name.translate(unmarked) for name in table.names],
        labels=[label.translate(unmarked) for label in table.labels],
        references={key.translate(unmarked): some for key, some in table.references.items()},
        notes=[],
        has_key=False,
    )


def table_of(runs: Sequence[Results], request: Request = DEFAULTS, format: str = "text") -> Table:
    """Return the table of one run, or of several side by side, with its references.

    `format` is the one that it will be rendered in, which decides whether its notes call methods by
    their names or by their labels.
    """
    request.check(runs)
    is_in_print = format.lower() in IN_PRINT
    runs = [run.in_print() if is_in_print else run for run in runs]
    build = image_table if request.is_by_image else score_table
    build = settings_table if request.settings else build
    table, *_ = tables = [build(run, request) for run in runs]
    layout = table.layout if request.layout.lower() == "auto" else request.layout
    if len(runs) > 1:
        table = replace(
            _joined(runs, tables, as_list(request.methods) or []), is_text=table.is_text
        )
        layout = "rows" if layout.lower() == "auto" else layout
    found = {table.title: [each for run in runs for each in bibliography.of_data(run)]}
    for name, label in zip(table.names, table.labels, strict=True):
        cited = (bibliography.of_method(run, run.method_of(name.rstrip("†‡"))) for run in runs)
        found[label] = next(filter(None, cited), [])
    table = replace(table, layout=layout, width=request.width, references=found, cite=request.cite)
    table = replace(table, caption=request.caption, label=request.label)
    if request.math:
        labels = [label for run in runs for label in labels_with_formulas(run)]
        table = replace(table, formulas=(*labels, *filter(None, [request.caption])))
    if not request.marks:
        table = table.with_cells(lambda cell: replace(cell, best=False, second=False, tie=""))
    if not request.notes:
        table = _without_notes(table)
    if request.settings:
        return with_method_rows(table, table.labels if is_in_print else table.names)
    return table
