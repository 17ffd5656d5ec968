"""The text of `opp-bench compare`, and of the verdicts on the paper's claims."""

import pandas as pd

from opp_bench.metrics.margins import Margins
from opp_bench.paper import claims
from opp_bench.report.tables import fairness, footnotes
from opp_bench.report.tables.standings import needs_notes
from opp_bench.report.tables.terminal import grid, wrapped
from opp_bench.runs.results import Results
from opp_bench.runs.verdicts import BETTER, SAME, UNDECIDED, WORSE


def verdict_text(run: Results) -> str:
    """Return the verdicts on the paper's claims for the terminal, or "" if the run tests none."""
    lines = [wrapped(f"{v.verdict.upper()}: {v.claim}. {v.evidence}") for v in claims.verdicts(run)]
    return "\n".join(["The paper's claims", *lines, wrapped(claims.METHOD)]) if lines else ""


def comparison_parts(
    run: Results, tests: pd.DataFrame, select: str | None, metric: str | None, margins: Margins
) -> tuple[str, list[str], list[list[str]], list[str]]:
    """Return the title, column heads, rows and footnotes for `tests`, a result of `Run.compare`."""
    a, b = tests.a.iloc[0], tests.b.iloc[0]
    rule, metric, _ = run.resolve(select, metric, "")
    rows = [
        {
            **({"variant": row.variant} if "variant" in tests else {}),
            "σ": f"{row.sigma:g}",
            "metric": run.scores[row.metric].label,
            "A − B": run.scores[row.metric].text(row.difference, True),
            "95% interval": run.scores[row.metric].interval_text(row.low, row.high, True) or "–",
            "wins": row.wins,
            "losses": row.losses,
            "n": row.n,
            "p (Holm)": f"{row.p_holm:.2g}",
            "A is": row.verdict,
        }
        for row in tests.itertuples()
    ]
    counts = tests.verdict.value_counts()
    phrases = {BETTER: "better", WORSE: "worse", SAME: "the same", UNDECIDED: "undecided"}
    tally = [f"{phrase} in {counts[v]}" for v, phrase in phrases.items() if v in counts]
    chosen = run.selected(rule, metric, "")
    exact = list(footnotes.exact_notes(run, chosen))
    chosen = chosen[chosen.method.isin([a, b])]
    remarks = [
        f"Verdict: {a} is {', '.join(tally)} of {len(rows)} comparisons.",
        *needs_notes(
            run.levels.added(tests),
            lambda row: f"{run.scores[row.metric].label} at {run.levels.title(row.level)}",
        ),
        footnotes.margin_note(run, margins, run.shown(metric)),
        footnotes.conventions_note(run, run.shown(metric)),
        "Wins are A's. p is Wilcoxon's, corrected over these rows; it sees only the "
        f"{'scenes' if run.scenes else 'images'}.",
        footnotes.selection_note(run, rule, metric),
        *footnotes.pairing_notes(run, tests.n),
        *footnotes.missing_notes(run, chosen, run.summary(rule, metric, "")),
        *exact,
        *footnotes.origin_notes(run, [a, b], chosen),
        *fairness.lopsided(run, [a, b], rule, metric),
    ]
    cells = [list(map(str, row.values())) for row in rows]
    return f"A = {a}{run.marks(a)}, B = {b}{run.marks(b)}", list(rows[0]), cells, remarks


def comparison_text(
    run: Results, tests: pd.DataFrame, select: str | None, metric: str | None, margins: Margins
) -> str:
    """Return `tests`, a result of `Run.compare`, as text that is 80 characters wide."""
    title, heads, rows, remarks = comparison_parts(run, tests, select, metric, margins)
    return "\n".join([title, "", grid(heads, {"": rows}).plain, "", *map(wrapped, remarks)])
