"""A run's tables as files in its folder."""

from opp_bench.imaging.writing import write_file
from opp_bench.paper import claims
from opp_bench.report.tables.formats import SUFFIXES, render
from opp_bench.report.tables.published import comparison_table
from opp_bench.report.tables.request import Request
from opp_bench.runs.results import Results
from opp_bench.support import escaping


def write_tables(run: Results) -> None:
    """Write table.* and, where the paper has figures or claims, published.* and claims.md."""
    if published := comparison_table(run):
        write_file(run.folder / "published.md", render(published, "markdown", "columns"))
        write_file(run.folder / "published.csv", render(published, "csv"))
    if verdicts := claims.verdicts(run):
        rows = [f"| {' | '.join(map(escaping.markdown, verdict))} |" for verdict in verdicts]
        lines = [claims.METHOD, "", "| Claim | Verdict | Evidence |", "| --- | --- | --- |", *rows]
        write_file(run.folder / "claims.md", "\n".join(lines) + "\n")
    request = Request([run])
    for format, suffix in ({"bibtex": "bib"} | SUFFIXES).items():
        write_file(run.folder / f"table.{suffix}", request.text(format))
