"""The text of `opp-bench compare`, and of the verdicts on the paper's claims."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from opp_bench.metrics.margins import Margins
from opp_bench.paper import claims
from opp_bench.report.tables import brief, fairness, footnotes
from opp_bench.report.tables.addition_notes import partial_score_notes
from opp_bench.report.tables.standings import needs_notes
from opp_bench.report.tables.terminal import grid, wrapped
from opp_bench.runs.results import Results
from opp_bench.runs.statistics import FEWEST, SIGNIFICANCE
from opp_bench.runs.verdicts import BETTER, SAME, UNDECIDED, WORSE
from opp_bench.support.phrases import counted, joined_with_and

_SMALLEST_P = 0.001


def verdict_text(run: Results) -> str:
    """Return the verdicts on the paper's claims for the terminal, or "" if the run tests none."""
    lines = [wrapped(f"{v.verdict.upper()}: {v.claim}. {v.evidence}") for v in claims.verdicts(run)]
    return "\n".join(["The paper's claims", *lines, wrapped(claims.METHOD)]) if lines else ""


@dataclass(frozen=True)
class Comparison:
    """The comparison of two methods, ready to print."""

    title: str
    heads: list[str]
    blocks: dict[str, list[list[str]]]
    """The rows of each level, by its title."""
    sentence: str
    """The result in words."""
    key: list[str]
    """The sentences that say how to read the table."""
    notes: list[str]


def _p_text(p: float) -> str:
    """Return a p-value with three decimals, rounded down so that it stays on its side of 5%."""
    if math.isnan(p):
        return "–"
    return f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{math.floor(p * 1000 + 1e-9) / 1000:.3f}"


def _verdict_with_reason(row: Any) -> str:
    if row.verdict != UNDECIDED or row.n < FEWEST:
        return str(row.verdict)
    return f"{UNDECIDED}: {'gap too small' if row.p_verdict < SIGNIFICANCE else 'too uncertain'}"


def _cells(run: Results, row: Any) -> list[str]:
    score = run.scores[row.metric]
    return [
        brief.with_direction(score),
        f"{row.wins}",
        score.text(row.difference, True),
        score.interval_text(row.low, row.high, True) or "–",
        _p_text(row.p_verdict),
        _verdict_with_reason(row),
    ]


def _sentence(run: Results, tests: pd.DataFrame, a: str, b: str) -> str:
    """Return the tally of the verdicts on `a`, or of its leads if there are too few scenes."""
    total = counted(len(tests), "comparison")
    if (tests.n < FEWEST).all():
        leads = (tests.difference * tests.metric.map(lambda name: run.scores[name].sign) > 0).sum()
        reason = brief.too_few_for_verdict(run, tests.n.max())
        return f"{a} has a better mean than {b} in {leads} of {total}. {reason}"
    counts = tests.verdict.value_counts()
    phrases = {BETTER: "better", WORSE: "worse", SAME: "the same", UNDECIDED: "undecided"}
    tally = [f"{phrase} in {counts[v]}" for v, phrase in phrases.items() if v in counts]
    return f"Against {b}, {a} is {joined_with_and(tally)} of {total}."


def _key(run: Results, tests: pd.DataFrame, a: str, b: str) -> list[str]:
    lines = [f"Gaps are {a} minus {b}, and wins are {a}'s; ↑ higher is better, ↓ lower."]
    if (tests.n >= FEWEST).any():
        margins = tests.drop_duplicates("metric").itertuples()
        stated = ", ".join(f"{run.scores[row.metric].label} {row.margin:g}" for row in margins)
        lines.append(
            f"Better or worse needs p < {SIGNIFICANCE} and a gap above the smallest that matters "
            f"({stated}). Same needs the whole interval within that. All allow for imperfect "
            f"tuning; only p is corrected (Holm) for the {counted(len(tests), 'comparison')}."
        )
    return [*lines, *brief.infinity_key(tests)]


def comparison_of(
    run: Results, tests: pd.DataFrame, select: str | None, metric: str | None, margins: Margins
) -> Comparison:
    """Return `tests`, a result of `Run.compare`, with the interval and the p-value that decide."""
    pair = [tests.a.iloc[0], tests.b.iloc[0]]
    a, b = map(run.called, pair)
    rule, metric, _ = run.resolve(select, metric, "")
    tests, unit = run.levels.added(tests), f"{run.unit}s"
    heads = ["score", f"{unit}\nwon", "mean\ngap", "95% interval\nof the gap", "p", f"{a} is"]
    shown = len(heads) if (tests.n >= FEWEST).any() else 3
    blocks = {
        f"{run.levels.title(level)}, n = {rows.n.max()}": [
            _cells(run, row)[:shown] for row in rows.itertuples()
        ]
        for level, rows in tests.groupby("level")
    }

    def case(row: Any) -> str:
        return f"{run.scores[row.metric].label} at {run.levels.title(row.level)}"

    chosen = run.selected(rule, metric, "")
    own = chosen[chosen.method.isin(pair)]
    notes = [
        footnotes.margin_note(run, margins, run.shown(metric)),
        footnotes.conventions_note(run, run.shown(metric)),
        footnotes.selection_note(run, rule, metric),
        *footnotes.input_notes(run),
        *footnotes.pairing_notes(run, tests.n),
        *footnotes.missing_notes(run, own, run.summary(rule, metric, "")),
        *footnotes.exact_notes(run, chosen),
        *footnotes.origin_notes(run, pair, own),
        *partial_score_notes(run, metric, run.shown(metric)),
        *footnotes.method_notes(run, own),
        *needs_notes(tests, case),
        *fairness.lopsided(run, pair, rule, metric),
    ]
    key = [*brief.setting_lines(run, rule, metric), *_key(run, tests, a, b)]
    title = " against ".join(run.called(name) + run.marks(name) for name in pair)
    sentence = _sentence(run, tests, a, b)
    return Comparison(
        title, heads[:shown], blocks, sentence, [*key, *brief.mark_key(run, pair)], notes
    )


def comparison_parts(
    run: Results, tests: pd.DataFrame, select: str | None, metric: str | None, margins: Margins
) -> tuple[str, list[str], list[list[str]], list[str]]:
    """Return the title, column heads, rows and all notes of a comparison, as one flat table."""
    found = comparison_of(run, tests, select, metric, margins)
    rows = [[title, *row] for title, rows in found.blocks.items() for row in rows]
    return found.title, ["", *found.heads], rows, [found.sentence, *found.key, *found.notes]


def comparison_text(
    run: Results,
    tests: pd.DataFrame,
    select: str | None,
    metric: str | None,
    margins: Margins,
    all_notes: bool = False,
) -> str:
    """Return `tests`, a result of `Run.compare`, as text that is 80 characters wide."""
    found = comparison_of(run, tests, select, metric, margins)
    title = f"{found.title} on {run.manifest['dataset']}: {footnotes.circumstances(run, True)}"
    return "\n\n".join(
        [
            "\n".join(map(wrapped, [title, *found.key])),
            grid(found.heads, found.blocks, left=[0, 5]).plain,
            wrapped(found.sentence, indent=""),
            "\n".join(brief.note_lines(found.notes, all_notes)),
        ]
    )
