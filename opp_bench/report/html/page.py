"""Building report.html, a single file with its pictures and scripts embedded."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.paper import claims
from opp_bench.report.figures import parameter_plots
from opp_bench.report.figures.examples import Example
from opp_bench.report.html import pairs, records, viewer, wording
from opp_bench.report.html.answer import answer, first_shown
from opp_bench.report.html.rendering import rendered
from opp_bench.report.tables import brief, footnotes
from opp_bench.report.tables.excerpt_of_run import labels_with_formulas
from opp_bench.report.tables.formats import IN_PRINT, render
from opp_bench.report.tables.protocol import protocol_paragraph, protocol_text
from opp_bench.report.tables.published import comparison_table
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.side_by_side import table_of
from opp_bench.report.tables.table import Table
from opp_bench.runs.head_to_head import HeadToHead
from opp_bench.runs.results import Results
from opp_bench.runs.selection import NOISY

_PAGE_BYTES = 24_000_000  # the largest size of the file
_VIEWER_BYTES = 20_000  # more than the viewer's own markup takes
_FORMATS = {"latex": "LaTeX", "csv": "CSV", "markdown": "Markdown"}


def _tables(run: Results, rule: str, math: bool = False) -> dict[str, Table]:
    """Return the score table with standard deviations, and with intervals."""
    return {
        spread: table_of([run], Request(select=rule, intervals=spread == "intervals", math=math))
        for spread in ("std", "intervals")
    }


def _copies(
    run: Results, rule: str, printed: dict[str, Table], math: bool = False
) -> dict[str, dict[str, str]]:
    """Return the texts to copy under one rule, by format, as `opp-bench table` would print them.

    `run` calls methods by name, as CSV does, and the `printed` tables call them by their labels.
    """
    found = {
        spread: {f: render(printed[spread] if f in IN_PRINT else named, f) for f in _FORMATS}
        for spread, named in _tables(run, rule).items()
    }
    as_latex = protocol_text(run, "latex", math, rule)
    return found | {"protocol": {"text": protocol_paragraph(run, rule), "latex": as_latex}}


def _copies_with_mathematics(run: Results) -> dict[str, Any] | None:
    """Return the texts to copy as under `--math`, by rule, or None if no label has a formula."""
    if not labels_with_formulas(run):
        return None
    try:
        return {
            rule: _copies(run, rule, _tables(run.in_print(), rule, math=True), math=True)
            for rule in run.rules
        }
    except InputError:  # the $ signs are not meant as a formula
        return None


def _script_data(run: Results, opening: list[str]) -> dict[str, Any]:
    """Return what the scripts need to know of the run, apart from its pictures and tables."""
    labels = wording.labels(run)
    a, b, *others = (labels.get(name, name) for name in [*opening, NOISY])
    return {
        "rules": run.rules,
        "ownRule": run.resolve(None, None, None)[0],
        "ownScore": run.experiment["metric"],
        "unit": run.unit,
        "listed": viewer.LISTED,
        "opening": {"a": a, "b": b, "others": [viewer.CLEAN, *others]},
        "methods": list(labels.values()),
        "scores": [
            {"name": name, "label": score.label, "sign": score.sign, "digits": score.digits}
            for name, score in run.shown().items()
        ],
        "paired": pairs.paired(run),
    }


def page(
    run: Results,
    figures: dict[str, bytes] | Callable[[], dict[str, bytes]],
    examples: list[Example],
    no_pictures: str,
    shown_head_to_head: HeadToHead | None = None,
) -> str:
    """Return the text of report.html.

    `figures` has each plot as PNG, by name, and any form of it for phones under NAME-narrow. If it
    is a function, it is called once the tables are made, so that others can draw meanwhile.
    `outputs.write_report` documents the other arguments.
    """
    named, run = run, run.in_print()
    tables = {rule: _tables(run, rule) for rule in run.rules}
    unconverged = run.trials[~run.trials.converged.fillna(True)]
    opening = first_shown(run)
    data = _script_data(run, opening)
    data["copies"] = {rule: _copies(named, rule, own) for rule, own in tables.items()}
    data["copiesWithMath"] = _copies_with_mathematics(named)
    with_views = partial(
        rendered,
        "report.html",
        run=run,
        title=footnotes.title(run).removeprefix(f"{run.heading}: "),
        own_rule=data["ownRule"],
        level_head="Case" if "variant" in run.trials else "σ",
        answers={rule: found for rule in run.rules if (found := answer(run, rule))},
        noise_note=brief.chroma_note(run) if brief.has_chroma_noise(run) else "",
        tables=tables,
        formats=_FORMATS,
        has_intervals=run.summary(by="").ci_low.notna().any(),
        published=comparison_table(run),
        verdicts=claims.verdicts(run),
        claims_method=claims.METHOD,
        parameter_key=parameter_plots.KEY,
        searches=records.searches(run),
        formulas=records.formulas(run),
        failed=len(run.failures),
        unconverged=len(unconverged),
        troubled=records.trial_rows(run, pd.concat([run.failures, unconverged])),
        provenance=records.provenance(run),
        methods=records.methods(run),
        no_pictures="No picture fits in this file." if examples else no_pictures,
        figures={
            name: viewer.data_url(png)
            for name, png in (figures() if callable(figures) else figures).items()
        },
    )
    # The pictures get the room that all else leaves.
    room = _PAGE_BYTES - _VIEWER_BYTES - len(with_views(data=data).encode())
    data |= viewer.views(run, examples, shown_head_to_head, opening, room)
    return with_views(data=data, viewer_notes=viewer.notes(run, examples, data["views"]))
