"""Writing a run's tables into its folder."""

from dataclasses import replace

from opp_bench.imaging.writing import write_file
from opp_bench.paper import claims
from opp_bench.report.tables.footnotes import FOR_EACH_VALUE
from opp_bench.report.tables.formats import IN_PRINT, SUFFIXES, render
from opp_bench.report.tables.published import comparison_table
from opp_bench.report.tables.side_by_side import table_of
from opp_bench.runs import checksums
from opp_bench.runs.folder import TABLE_FILES
from opp_bench.runs.results import Results
from opp_bench.support import escaping


def table_files(run: Results, is_as_released: bool = False) -> dict[str, str]:
    """Return the text of each table file, by name.

    These are table.* and, if the run has published figures or claims, published.* and claims.md.
    With `is_as_released`, their notes are as in 1.0.0: they call methods by name in every format,
    and say nothing of `by`.
    """
    printed = run if is_as_released else run.in_print()
    files = {}
    if published := comparison_table(run):
        files["published.md"] = render(comparison_table(printed) or published, "markdown")
        files["published.csv"] = render(published, "csv")
    if verdicts := claims.verdicts(run):
        rows = [f"| {' | '.join(map(escaping.markdown, verdict))} |" for verdict in verdicts]
        lines = [claims.METHOD, "", "| Claim | Verdict | Evidence |", "| --- | --- | --- |", *rows]
        files["claims.md"] = "\n".join(lines) + "\n"
    by_names = table_of([run])
    if is_as_released:
        notes = [note for note in by_names.notes if not note.startswith(FOR_EACH_VALUE)]
        by_names = replace(by_names, notes=notes)
    by_labels = by_names if is_as_released else table_of([printed])
    for format, suffix in SUFFIXES.items():
        files[f"table.{suffix}"] = render(by_labels if format in IN_PRINT else by_names, format)
    return files


def write_tables(run: Results) -> None:
    """Write the `table_files` into the run's folder, and record their checksums."""
    for name, text in table_files(run).items():
        write_file(run.folder / name, text)
    checksums.record(run.folder, TABLE_FILES)
