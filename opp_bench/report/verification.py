"""Checking that a run's summary, tables and report follow from its trials.

Each file is made again from the trials, and compared with the stored one. A table that this code
wrote must agree word for word; in report.html, the means must. Runs of older releases need leeway:

- Release 0.1.0 worded and marked tables differently, so only names and numbers are compared. Its
  intervals came from a bootstrap. Its means included duplicate images and exactly restored ones.
- Release 1.0.0 lacked some footnotes and references, and called methods by name in its footnotes.
- Both counted every image as independent, where today images of one scene count together.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution import verification
from opp_bench.execution.verification import Verification
from opp_bench.report.tables.files import table_files
from opp_bench.report.tables.formats import render
from opp_bench.report.tables.published import UNROUNDED_LUMA
from opp_bench.report.tables.request import Request
from opp_bench.report.tables.scores import score_table
from opp_bench.runs import audit, selection
from opp_bench.runs.earlier_releases import is_first_release, release_of
from opp_bench.runs.folder import REPORT, SUMMARY, TABLE_FILES
from opp_bench.runs.results import Results
from opp_bench.support import escaping
from opp_bench.support.phrases import listed
from opp_bench.support.sources import code_digest

_PROSE_COLUMNS = ["conventions", "origins"]
_FIGURE = re.compile(r"(?<![=\d.])(?<!= )\d+\.\d+|∞")
"""This matches a score in a table, but not a parameter's value or σ."""
_SAID_SINCE_1_0 = re.compile(
    r"; a searched method has only its .*? that was tried"
    r"|(- )?Warning: unlike in the paper, .*? to choose from\."
    rf"|(- )?{re.escape(escaping.markdown(UNROUNDED_LUMA))}"
)
"""This matches the footnotes that were added after 1.0.0, whose tables are otherwise today's."""
_UNTESTED_CLAIM = re.compile(r"(?m)^.*\| not tested \| The run lacks [^|]*\|$")
"""This matches the row of a claim of the paper that the run cannot test. Older runs may lack it."""


def _text(run: Results, name: str) -> str | None:
    path = run.folder / name
    return path.read_text("utf-8", "replace") if path.is_file() else None


def _has_same_values(stored: str, expected: str, ignored: list[str], is_whole: bool) -> bool:
    """Tell whether two CSV tables agree. Unless `is_whole`, the stored one may lack columns."""
    try:
        found, wanted = (pd.read_csv(io.StringIO(text)) for text in (stored, expected))
    except ValueError:
        return False
    has_columns = list(found) == list(wanted) if is_whole else set(found) <= set(wanted)
    if len(found) != len(wanted) or not has_columns:
        return False
    return all(
        np.allclose(found[name], wanted[name], 0, 1.5e-6, equal_nan=True)
        if found[name].dtype.kind in "if" and wanted[name].dtype.kind in "if"
        else found[name].equals(wanted[name])
        for name in found.columns.difference(ignored)
    )


def _bootstrap_summary(run: Results) -> str:
    """Return summary.csv as 0.1.0 wrote it, with seeded percentile bootstrap intervals."""
    summary = run.summary(by="").assign(ci_low=np.nan, ci_high=np.nan)
    common = selection.on_common_images(run.selected(by=""), run.trials.seed.nunique())
    for row in summary[summary.n > 1].itertuples():
        own = common[(common.method == row.method) & (common.sigma == row.sigma)]
        values = own.groupby("image")[row.metric].mean().to_numpy()
        draws = np.random.default_rng(0).multinomial(row.n, np.full(row.n, 1 / row.n), 4000)
        ends = np.quantile(draws @ values / row.n, [0.025, 0.975])
        summary.loc[row.Index, ["ci_low", "ci_high"]] = ends
    return str(summary.assign(method=summary.method.map(escaping.cell)).to_csv(index=False))


def _cells(text: str) -> list[str]:
    """Return the words in the rows of a Markdown or LaTeX table, without any mark but bold."""
    rows = " ".join(re.findall(r"(?m)^\|.*|^.*\\\\$", text)).replace(r"\underline", "")
    return re.findall(r"\*\*|[-+]?\w[\w.]*|∞", rows)


def _has_same_figures(run: Results, name: str, stored: str, expected: str) -> bool | None:
    """Tell whether a table in older wording has today's numbers. Return None if it has none."""
    if name.endswith(".csv"):
        return _has_same_values(stored, expected, _PROSE_COLUMNS, is_whole=False)
    if name == "table.txt":
        bodies = (
            text.partition("\n\n")[2].partition("Selection:")[0] for text in (stored, expected)
        )
        first, second = (sorted(_FIGURE.findall(body)) for body in bodies)
        return first == second
    if name in ("table.md", "table.tex"):
        format = "markdown" if name == "table.md" else "latex"
        forms = [expected, render(replace(score_table(run), layout="columns", width=40), format)]
        return _cells(stored) in map(_cells, forms)
    return _cells(stored) == _cells(expected) if name == "published.md" else None


def _has_same_means(run: Results, page: str) -> bool:
    """Tell whether the report's tables (oracle, global, cv) have today's means, in any layout."""
    for rule in run.rules:
        table = score_table(run, Request(select=rule))
        section = re.search(rf'(?s)<div data-rule="{rule}".*?</table>', page)
        orders = [
            [cell.value for b in each.blocks for row in b.rows.values() for cell in row]
            for each in (table, table.turned(table.names))
        ]
        # A heading may hold a label such as "TV 0.5", which is no score.
        cells = re.sub(r"<th[ >].*?</th>|\[.*?\]|±[^<]*", "", section[0] if section else "")
        figures = _FIGURE.findall(cells)
        if figures not in [_FIGURE.findall(" ".join(order)) for order in orders]:
            return False
    return True


def _follows(run: Results, files: dict[str, str], name: str, stored: str) -> bool | None:
    """Tell whether a stored file is what the trials give. Return None if that cannot be told.

    `files` holds the text of each table file as today's code writes it.
    """
    if name == REPORT:
        return _has_same_means(run, stored)
    if name == SUMMARY:
        forms = [run.summary_csv()]
        if is_first_release(run) and not _is_counted_otherwise(run):
            forms.append(_bootstrap_summary(run))
        return any(_has_same_values(stored, form, [], is_whole=True) for form in forms)
    if name not in files:
        return False
    if name.endswith(".bib") and run.manifest["code"] != code_digest():
        theirs, ours = (
            {" ".join(entry.split()) for entry in re.split(r"(?m)^@", text)}
            for text in (stored, files[name])
        )
        return theirs <= ours
    stored, expected = (_UNTESTED_CLAIM.sub("", text) for text in (stored, files[name]))
    expected = " ".join(expected.split())
    is_from_1_0 = release_of(run) == "1.0.0"
    earlier = _SAID_SINCE_1_0.sub("", expected) if is_from_1_0 else expected
    if stored.split() in (expected.split(), earlier.split()):
        return True
    if not name.endswith(".csv") and (is_from_1_0 or run.manifest["code"] == code_digest()):
        return False
    return _has_same_figures(run, name, stored, files[name])


def _is_counted_otherwise(run: Results) -> bool:
    """Tell whether 0.1.0 made the run, and it has duplicate or exactly restored images."""
    has_such = selection.copies(run.manifest["images"]) or (
        run.trials.psnr.max() >= selection.EXACT_PSNR
    )
    return is_first_release(run) and bool(has_such)


def _derived_faults(run: Results, remarks: list[str]) -> Iterator[str]:
    """Yield a sentence for each wrong or missing file. Append to `remarks` what was not checked."""
    views = [run]
    if "scenes" not in run.manifest and run.scenes:  # its release did not group images
        views.append(
            Results(run.folder, run.manifest | {"scenes": {}}, run.trials, run.search_trials)
        )
    forms = [False] if run.manifest["code"] == code_digest() else [False, True]
    expected = [(view, table_files(view, is_old)) for view in views for is_old in forms]
    unchecked = []
    for name in (SUMMARY, *TABLE_FILES, REPORT):
        if (stored := _text(run, name)) is None:
            yield from [f"{name} is missing or unreadable."] * (name == SUMMARY)
            continue
        answers = []
        for view, files in expected:
            answers.append(_follows(view, files, name, stored))
            if answers[-1]:
                break
        if True in answers:
            continue
        if None in answers or _is_counted_otherwise(run):
            unchecked.append(name)
        else:
            yield f"{name} does not follow from the trials."
    if unchecked:
        remarks.append(
            f"An older release wrote {listed(unchecked, 20)} by other rules, so that is not "
            "checked. `opp-bench report` writes it afresh."
        )
    if "checksums" not in run.manifest:
        remarks.append(
            "The run is from before checksums, so an edit shows only where it contradicts another "
            "file or a recomputed trial."
        )


def verify(
    run: Results, sample: int | None = None, dataset: str | None = None, **how: Any
) -> Verification:
    """Check a run's trials and the files derived from them, and return the faults and remarks.

    Args:
        run: A finished run.
        sample: The number of trials to recompute. By default all are.
        dataset: The folder of the run's images, if they have moved.
        how: Options for the workers, such as `jobs` and `timeout`.
    """
    found, remarks = Verification(checked=0, stored=0, differences=[]), list[str]()
    try:
        found = verification.verify(run, sample, dataset, **how)
        faults = [*found.faults, *_derived_faults(run, remarks)]
    except audit.MALFORMED as error:
        if isinstance(error, InputError) and not (found.faults or found.checked):
            raise
        faults = [*(found.faults or audit.faults(run)), audit.malformed(error)]
    return replace(found, faults=list(dict.fromkeys(faults)), remarks=[*found.remarks, *remarks])
